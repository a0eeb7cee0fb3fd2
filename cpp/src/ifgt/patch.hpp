// From some of a cell's atoms to their field: boxes, moments, and translation axis by axis.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "ifgt/cells.hpp"
#include "ifgt/lattice.hpp"
#include "kerneldist/buffer.hpp"
#include "simd/loops.hpp"

namespace kerneldist::ifgt {

struct Span {
  std::size_t begin = SIZE_MAX;
  std::size_t end = 0;

  void cover(const Span& other) {
    begin = std::min(begin, other.begin);
    end = std::max(end, other.end);
  }
  [[nodiscard]] std::size_t size() const { return end > begin ? end - begin : 0; }
};

// One channel's field. Node (x, y, z) is values[z * plane_stride + y * row_stride + x], and all
// nodes outside the spans are zero.
struct Patch {
  const double* values;
  std::size_t row_stride;
  std::size_t plane_stride;
  std::array<Span, 3> spans;
};

// Scratch memory for one thread.
class PatchMaker {
 public:
  // The most atoms that load() takes.
  static constexpr std::size_t kMaxAtoms = 1 << 15;

  PatchMaker(const Cells& cells, const Lattice& lattice);

  // Takes `size` of a cell's atoms after the first `skip`, and picks the lowest order whose
  // truncation error is at most `rate` times their mass. Returns a bound on the norm of the
  // patches' error, over all channels, from truncation and rounding.
  double load(std::size_t cell, std::size_t skip, std::size_t size, double rate);

  // The field of the loaded atoms. It is valid until the next call.
  Patch make(std::size_t channel);

 private:
  struct Box {
    std::size_t x, y, z;
    std::size_t first, size;  // in sorted_
  };

  template <std::size_t Dim>
  double gather(std::size_t cell, std::size_t skip);
  std::size_t choose_level();
  void sort_by_box();

  void add_box(const Box& box, std::size_t channel);
  void add_row(std::size_t y);
  void add_plane(std::size_t z);
  void clear_patch();

  [[nodiscard]] Span reach(std::size_t axis, std::size_t box) const;
  [[nodiscard]] Span whole_vectors(const Span& span) const;

  const Cells& cells_;
  const Lattice& lattice_;
  const simd::Loops& loops_;
  std::size_t dim_;
  std::size_t level_ = 0;
  std::size_t order_ = 0;

  Buffer<double> storage_;
  simd::CellAtoms loaded_{};
  simd::CellAtoms sorted_{};
  Buffer<std::int32_t> box_of_;
  std::vector<std::uint32_t> counts_;
  std::vector<Box> boxes_;

  // Each stage holds zeros outside its spans. In them, x runs over nodes already.
  Buffer<double> moments_;  // one box: [a][monomial]
  Buffer<double> scratch_;
  Buffer<double> row_;    // boxes that share y and z: [c][b][x]
  Buffer<double> plane_;  // boxes that share z: [c][y][x]
  Buffer<double> patch_;  // [z][y][x]
  std::size_t row_stride_;
  std::size_t plane_stride_;
  Span row_x_;
  std::vector<Span> plane_x_;  // for each y
  Span plane_y_;
  std::array<Span, 3> spans_;
};

}  // namespace kerneldist::ifgt
