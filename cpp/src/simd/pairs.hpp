// The fused loop over the pairs of two tiles: distance, kernel and weights, all in registers.
#pragma once

#include "simd/exp.hpp"

namespace kerneldist::simd {
namespace {

// Rows handled together, so that their chains of dependent operations overlap.
constexpr size_t kRowGroup = 4;

// One row group against all columns. Dim = 0 stands for any dimension. With one channel the row's
// weight is applied once, at the end; with more, each pair takes a dot product.
template <size_t Dim, bool OneChannel, size_t Rows>
KD_INLINE Vec row_group_sum(const Tile& rows, size_t i, const Tile& columns, size_t dim,
                            size_t channels, double rate) {
  Vec sums[Rows] = {};
  const auto add_columns = [&](size_t j, auto mask) __attribute__((always_inline)) {
    Vec squares[Rows];
    const auto add_axis = [&](size_t k) __attribute__((always_inline)) {
      const Vec x = load(columns.points + k * columns.stride + j);
      KD_UNROLL
      for (size_t r = 0; r < Rows; ++r) {
        const Vec step = x - rows.points[k * rows.stride + i + r];
        squares[r] = k == 0 ? step * step : squares[r] + step * step;
      }
    };
    add_axis(0);
    for (size_t k = 1; k < (Dim == 0 ? dim : Dim); ++k) add_axis(k);

    Vec weights[Rows] = {};
    for (size_t c = 0; c < (OneChannel ? 1 : channels); ++c) {
      const Vec w = mask(load(columns.weights + c * columns.stride + j));
      KD_UNROLL
      for (size_t r = 0; r < Rows; ++r) {
        weights[r] = OneChannel ? w : weights[r] + w * rows.weights[c * rows.stride + i + r];
      }
    }
    KD_UNROLL
    for (size_t r = 0; r < Rows; ++r) sums[r] += weights[r] * exp2(squares[r] * rate);
  };

  size_t j = 0;
  for (; j + kLanes <= columns.size; j += kLanes) add_columns(j, [](Vec w) { return w; });
  if (j < columns.size) add_columns(j, [&](Vec w) { return first_lanes(w, columns.size - j); });

  Vec sum = {};
  KD_UNROLL
  for (size_t r = 0; r < Rows; ++r) sum += OneChannel ? sums[r] * rows.weights[i + r] : sums[r];
  return sum;
}

template <size_t Dim, bool OneChannel>
double tile_sum(const Tile& rows, const Tile& columns, size_t dim, size_t channels, double rate) {
  Vec sum = {};
  size_t i = 0;
  for (; i + kRowGroup <= rows.size; i += kRowGroup) {
    sum += row_group_sum<Dim, OneChannel, kRowGroup>(rows, i, columns, dim, channels, rate);
  }
  for (; i < rows.size; ++i) {
    sum += row_group_sum<Dim, OneChannel, 1>(rows, i, columns, dim, channels, rate);
  }
  return total(sum);
}

inline double pair_sum(const Tile& rows, const Tile& columns, size_t dim, size_t channels,
                       double rate) {
  if (channels > 1) {
    return (dim == 3 ? tile_sum<3, false> : tile_sum<0, false>)(rows, columns, dim, channels, rate);
  }
  switch (dim) {
    case 1:
      return tile_sum<1, true>(rows, columns, dim, channels, rate);
    case 2:
      return tile_sum<2, true>(rows, columns, dim, channels, rate);
    case 3:
      return tile_sum<3, true>(rows, columns, dim, channels, rate);
    default:
      return tile_sum<0, true>(rows, columns, dim, channels, rate);
  }
}

}  // namespace
}  // namespace kerneldist::simd
