// The hot loops of the lattice IFGT. The rule at the top of loops.hpp holds here too.
#pragma once

#include <cstddef>
#include <cstdint>

namespace kerneldist::simd {

// Expansions keep total degrees below their order, which is at most this.
constexpr std::size_t kMaxLatticeOrder = 20;
constexpr std::size_t kRadialSums = kMaxLatticeOrder / 2 + 1;

// Cell numbers are clamped to this size, below which number * side is exact.
constexpr std::int64_t kMaxCell = std::int64_t{1} << 47;

// The vectors of atoms that `moments` adds up in registers before it adds to memory.
constexpr std::size_t kMomentVectors = 6;

// Atoms of one cell, one array a coordinate and one a channel, each padded as in a Tile.
struct CellAtoms {
  double* points;
  double* weights;
  std::size_t stride;
  std::size_t size;
  std::size_t dim;
  std::size_t channels;
};

// out[j * out_stride + x] += sum over k < depth of left[k * left_stride + j] * right[k *
// right_stride + x], for j < rows and x < columns, a multiple of the lanes.
struct MatrixProduct {
  double* out;
  std::size_t out_stride;
  const double* left;
  std::size_t left_stride;
  const double* right;
  std::size_t right_stride;
  std::size_t depth;
  std::size_t rows;
  std::size_t columns;
};

// The monomials y^b z^c of degree below `order` that dimension `dim` has. They are ordered by
// degree and then by c.
static constexpr std::size_t monomials(std::size_t dim, std::size_t order) {
  return dim == 3 ? order * (order + 1) / 2 : dim == 2 ? order : 1;
}

struct LatticeLoops {
  // cells[i] = floor(values[i] / side), exactly, clamped to +-kMaxCell. `side` has at most five
  // significant bits.
  void (*cell_numbers)(const double* values, std::size_t size, double side, std::int64_t* cells);

  // Takes positions that, times `zoom`, lie in [0, boxes] along each axis. Writes each atom's box
  // as x + boxes * (y + boxes * z), and turns its position into u, its offset from the box's centre
  // times `box_side`, and its weight into w exp(-|u|^2 / 2). Then sets radial[k] to the sum of
  // those weights' lengths times |u|^(2k), for k < kRadialSums.
  void (*locate)(const CellAtoms& atoms, double zoom, std::size_t boxes, double box_side,
                 std::int32_t* box_of, double* radial);

  // out[a * out_stride + m] = sum of w x^a times monomial m of (y, z), for total degree below
  // `order`, with the first channel. Rows are written in whole vectors. `scratch` holds
  // kMomentVectors vectors for each of out_stride monomials.
  void (*moments)(const CellAtoms& atoms, std::size_t order, double* out, std::size_t out_stride,
                  double* scratch);

  void (*add_product)(const MatrixProduct& product);

  // to[r * to_stride + x] += trunc(scale * from[r * from_stride + x]) for r < rows, x < columns.
  // Both are accessed in whole vectors.
  void (*add_fixed_point)(std::int64_t* to, std::size_t to_stride, const double* from,
                          std::size_t from_stride, std::size_t rows, std::size_t columns,
                          double scale);

  // The sum of the squares of `size` values, a multiple of kMaxLanes.
  double (*sum_squares)(const std::int64_t* values, std::size_t size);
};

}  // namespace kerneldist::simd
