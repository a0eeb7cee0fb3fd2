// Atoms sorted into the cubic cells of a grid, in up to three dimensions.
//
// Only occupied cells exist, so empty space is free. Atoms are not copied: the order takes two
// bytes an atom, as offsets into chunks of consecutive rows.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "kerneldist/atoms.hpp"
#include "kerneldist/buffer.hpp"
#include "kerneldist/parallel.hpp"

namespace kerneldist::ifgt {

// floor(position / side) along each axis, and 0 along axes that the data lacks.
using Key = std::array<std::int64_t, 3>;

// Consecutive rows of one cloud.
struct Chunk {
  const Cloud* cloud;
  std::size_t first_row;
  std::size_t size;
  std::size_t first_offset;  // where its part of Cells::offsets starts
};

// The atoms of one chunk that lie in one cell.
struct Segment {
  Key key;
  std::uint32_t chunk;
  std::uint16_t begin;  // in the chunk's offsets
  std::uint16_t last;   // inclusive

  [[nodiscard]] std::size_t size() const { return std::size_t{last} - begin + 1; }
};

struct Cell {
  std::size_t first_segment;
  std::size_t size;
  double mass;
};

class Cells {
 public:
  // The least width of at least `width` that has five significant bits, as a side must.
  static double side_for(double width);

  Cells(const Atoms& atoms, double side, Context& context);

  [[nodiscard]] const Atoms& atoms() const { return atoms_; }
  [[nodiscard]] double side() const { return side_; }

  // Cells are numbered in the order of their keys.
  [[nodiscard]] std::size_t count() const { return cells_.size(); }
  const Cell& operator[](std::size_t cell) const { return cells_[cell]; }
  [[nodiscard]] const Key& key(std::size_t cell) const {
    return segments_[cells_[cell].first_segment].key;
  }

  // Whether the cell's number was clamped, so that its atoms may lie anywhere further out.
  [[nodiscard]] bool remote(std::size_t cell) const;

  // The first cell whose key is not below `key`.
  [[nodiscard]] std::size_t lower_bound(const Key& key) const;

  // Calls visit(cloud, first_row, offsets, size) for `size` of a cell's atoms after the first
  // `skip`, a group at a time. The group's rows are first_row + offsets[i].
  template <class Visit>
  void for_each(std::size_t cell, std::size_t skip, std::size_t size, const Visit& visit) const {
    for (const Segment* segment = &segments_[cells_[cell].first_segment]; size > 0; ++segment) {
      if (skip >= segment->size()) {
        skip -= segment->size();
        continue;
      }
      const Chunk& chunk = chunks_[segment->chunk];
      const std::size_t taken = std::min(size, segment->size() - skip);
      visit(*chunk.cloud, chunk.first_row, &offsets_[chunk.first_offset + segment->begin + skip],
            taken);
      size -= taken;
      skip = 0;
    }
  }

 private:
  void list_cells(Context& context);

  const Atoms& atoms_;
  double side_;
  std::vector<Chunk> chunks_;
  Buffer<std::uint16_t> offsets_;
  std::vector<Segment> segments_;  // by key, then by chunk
  std::vector<Cell> cells_;
};

// Finds the cells that touch a cell, itself included, for cells taken in increasing order.
class Neighbours {
 public:
  Neighbours(const Cells& cells, std::size_t first_cell);

  const std::vector<std::size_t>& of(std::size_t cell);

 private:
  // The neighbours form up to nine runs of consecutive keys, and each run only moves forward.
  struct Run {
    Key step;  // from a cell's key to the run's lowest
    std::size_t cursor;
  };
  const Cells& cells_;
  std::vector<Run> runs_;
  std::vector<std::size_t> found_;
};

}  // namespace kerneldist::ifgt
