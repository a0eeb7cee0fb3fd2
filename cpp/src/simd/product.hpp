// Products of matrices that stay in the cache, and the others that Fourier series need.
#pragma once

#include "simd/vec.hpp"

namespace kerneldist::simd {
namespace {

// A block of the product that stays in registers. With ByRows it is `multiply`, and otherwise
// `add_product`.
template <bool ByRows, size_t Rows, size_t Vectors>
KD_INLINE void product_block(const MatrixProduct& p, size_t row, size_t column) {
  Vec sums[Rows][Vectors] = {};
  const size_t down = ByRows ? p.left_stride : 1;
  const size_t along = ByRows ? 1 : p.left_stride;
  const double* left = p.left + row * down;
  const double* right = p.right + column;
  for (size_t k = p.depth; k > 0; --k, left += along, right += p.right_stride) {
    KD_UNROLL
    for (size_t v = 0; v < Vectors; ++v) {
      const Vec x = load(right + v * kLanes);
      KD_UNROLL
      for (size_t r = 0; r < Rows; ++r) sums[r][v] += left[r * down] * x;
    }
  }
  KD_UNROLL
  for (size_t r = 0; r < Rows; ++r) {
    KD_UNROLL
    for (size_t v = 0; v < Vectors; ++v) {
      double* slot = p.out + (row + r) * p.out_stride + column + v * kLanes;
      store(slot, p.replaces ? sums[r][v] : load(slot) + sums[r][v]);
    }
  }
}

template <bool ByRows, size_t Vectors>
KD_INLINE void product_strip(const MatrixProduct& p, size_t column) {
  size_t row = 0;
  for (; row + 4 <= p.rows; row += 4) product_block<ByRows, 4, Vectors>(p, row, column);
  if (p.rows & 2) product_block<ByRows, 2, Vectors>(p, row, column);
  if (p.rows & 1) product_block<ByRows, 1, Vectors>(p, p.rows - 1, column);
}

template <bool ByRows>
void product_of(const MatrixProduct& given) {
  constexpr size_t kWidest = kLanes == 8 ? 4 : 2;  // what the registers hold
  const MatrixProduct p = given;
  size_t column = 0;
  for (; column + kWidest * kLanes <= p.columns; column += kWidest * kLanes) {
    product_strip<ByRows, kWidest>(p, column);
  }
  const size_t rest = (p.columns - column) / kLanes;
  if (rest == 1) product_strip<ByRows, 1>(p, column);
  if constexpr (kWidest == 4) {
    if (rest == 2) product_strip<ByRows, 2>(p, column);
    if (rest == 3) product_strip<ByRows, 3>(p, column);
  }
}

constexpr size_t kSplineOrder = 8;
using Splines = double[3][kSplineOrder];

// Adds atoms that have the same nodes. A row is not aligned, so its store costs several products:
// each plane's rows stay in registers until all the atoms are in.
template <size_t Rows>
KD_INLINE void add_to_nodes(const SplineGrid& grid, double* plane, const Splines* splines,
                            size_t count) {
  const size_t planes = grid.dim > 2 ? kSplineOrder : 1;
  for (size_t z = 0; z < planes; ++z, plane += grid.plane) {
    for (size_t x = 0; x < kSplineOrder; x += kLanes) {
      Vec sums[Rows];
      KD_UNROLL
      for (size_t y = 0; y < Rows; ++y) sums[y] = load(plane + y * grid.row + x);
      for (const Splines* own = splines; own != splines + count; ++own) {
        const Vec line = (*own)[2][z] * load((*own)[0] + x);
        KD_UNROLL
        for (size_t y = 0; y < Rows; ++y) sums[y] += (*own)[1][y] * line;
      }
      KD_UNROLL
      for (size_t y = 0; y < Rows; ++y) store(plane + y * grid.row + x, sums[y]);
    }
  }
}

inline void add_splines(const SplineGrid& given, const SplineAtom* atoms, size_t count) {
  constexpr size_t kBatch = 32;
  const SplineGrid grid = given;
  alignas(64) Splines splines[kBatch];
  for (Splines& own : splines) own[1][0] = own[2][0] = 1;
  for (; count > 0; atoms += lesser(count, kBatch), count -= lesser(count, kBatch)) {
    const size_t size = lesser(count, kBatch);
    for (size_t i = 0; i < size; ++i) {
      for (size_t k = 0; k < grid.dim; ++k) {
        for (size_t l = 0; l < kSplineOrder; l += kLanes) {
          Vec sum = load(grid.pieces + l);
          KD_UNROLL
          for (size_t power = 1; power < kSplineOrder; ++power) {
            sum = sum * atoms[i].fractions[k] + load(grid.pieces + power * kSplineOrder + l);
          }
          store(splines[i][k] + l, k == 0 ? sum * atoms[i].weight : sum);
        }
      }
    }
    for (size_t first = 0, end = 0; first < size; first = end) {
      while (end < size && atoms[end].offset == atoms[first].offset) ++end;
      double* nodes = grid.values + atoms[first].offset;
      if (grid.dim == 1) {
        add_to_nodes<1>(grid, nodes, splines + first, end - first);
      } else {
        add_to_nodes<kSplineOrder>(grid, nodes, splines + first, end - first);
      }
    }
  }
}

inline void cross_rows(const double* a, const double* b, size_t size, double* out) {
  for (size_t m = 0; m < size; m += kLanes) {
    KD_UNROLL
    for (size_t row = 0; row < 4; ++row) {
      store(out + row * size + m, load(a + (row & 1) * size + m) * load(b + (row >> 1) * size + m));
    }
  }
}

// Lane l is v[(l & keep) ^ flip].
template <size_t Keep, size_t Flip>
KD_INLINE Vec shuffled(Vec v) {
  Vec result = {};
  KD_UNROLL
  for (size_t lane = 0; lane < kLanes; ++lane) result[lane] = v[(lane & Keep) ^ Flip];
  return result;
}

inline void correlate_line(const double* p, const double* q, double factor, const double* kappa,
                           size_t width, double* out) {
  const Vec signs = 1 - 2 * (lane_numbers() - shuffled<6, 0>(lane_numbers()));
  for (size_t z = 0; z < width; z += kLanes) {
    Vec straight[4];
    Vec crossed[4];
    Vec sums[4] = {};
    KD_UNROLL
    for (size_t row = 0; row < 4; ++row) {
      straight[row] = load(p + row * width + z);
      crossed[row] = shuffled<7, 1>(straight[row]) * signs;
    }
    KD_UNROLL
    for (size_t row = 0; row < 4; ++row) {
      const Vec cosines = shuffled<6, 0>(load(q + row * width + z));
      const Vec sines = shuffled<6, 1>(load(q + row * width + z));
      KD_UNROLL
      for (size_t to = 0; to < 4; ++to) {
        const Vec term = straight[row ^ to] * cosines + crossed[row ^ to] * sines;
        sums[to] += (row & to) == 1 || (row & to) == 2 ? -term : term;
      }
    }
    const Vec scale = factor * load(kappa + z);
    KD_UNROLL
    for (size_t row = 0; row < 4; ++row) {
      store(out + row * width + z, load(out + row * width + z) + scale * sums[row]);
    }
  }
}

}  // namespace
}  // namespace kerneldist::simd
