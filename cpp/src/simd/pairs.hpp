// The fused loop over the pairs of two tiles: distance, kernel and weights, all in registers.
#pragma once

#include "simd/profiles.hpp"

namespace kerneldist::simd {
namespace {

// Rows handled together, so that their chains of dependent operations overlap.
constexpr size_t kRowGroup = 4;

// One row group against all columns. Dim = 0 stands for any dimension. With one channel the row's
// weight is applied once, at the end; with more, each pair takes a dot product.
// kernel(values, i, j) turns the squared distances from rows i... to columns j... into K.
template <size_t Dim, bool OneChannel, size_t Rows, class Kernel>
KD_INLINE Vec row_group_sum(const TilePair& pair, size_t i, const Kernel& kernel) {
  const Tile& rows = pair.rows;
  const Tile& columns = pair.columns;
  Vec sums[Rows] = {};
  const auto add_columns = [&](size_t j, auto mask) __attribute__((always_inline)) {
    Vec values[Rows];
    const auto add_axis = [&](size_t k) __attribute__((always_inline)) {
      const Vec x = load(columns.points + k * columns.stride + j);
      KD_UNROLL
      for (size_t r = 0; r < Rows; ++r) {
        const Vec step = x - rows.points[k * rows.stride + i + r];
        values[r] = k == 0 ? step * step : values[r] + step * step;
      }
    };
    add_axis(0);
    for (size_t k = 1; k < (Dim == 0 ? pair.dim : Dim); ++k) add_axis(k);
    kernel(values, i, j);

    Vec weights[Rows] = {};
    for (size_t c = 0; c < (OneChannel ? 1 : pair.channels); ++c) {
      const Vec w = mask(load(columns.weights + c * columns.stride + j));
      KD_UNROLL
      for (size_t r = 0; r < Rows; ++r) {
        weights[r] = OneChannel ? w : weights[r] + w * rows.weights[c * rows.stride + i + r];
      }
    }
    KD_UNROLL
    for (size_t r = 0; r < Rows; ++r) sums[r] += weights[r] * values[r];
  };

  size_t j = 0;
  for (; j + kLanes <= columns.size; j += kLanes) add_columns(j, [](Vec w) { return w; });
  if (j < columns.size) add_columns(j, [&](Vec w) { return first_lanes(w, columns.size - j); });

  Vec sum = {};
  KD_UNROLL
  for (size_t r = 0; r < Rows; ++r) sum += OneChannel ? sums[r] * rows.weights[i + r] : sums[r];
  return sum;
}

template <size_t Dim, bool OneChannel, class Kernel>
__attribute__((noinline)) double tile_sum(const TilePair& pair, Kernel kernel) {
  Vec sum = {};
  size_t i = 0;
  for (; i + kRowGroup <= pair.rows.size; i += kRowGroup) {
    sum += row_group_sum<Dim, OneChannel, kRowGroup>(pair, i, kernel);
  }
  for (; i < pair.rows.size; ++i) sum += row_group_sum<Dim, OneChannel, 1>(pair, i, kernel);
  return total(sum);
}

template <class Profile>
struct OneTerm {
  double rate;

  template <size_t Rows>
  KD_INLINE void operator()(Vec (&values)[Rows], size_t /*i*/, size_t /*j*/) const {
    KD_UNROLL
    for (Vec& v : values) v = Profile::value(v * rate);
  }
};

template <class Profile>
double pair_sum(const TilePair& pair, double rate) {
  const OneTerm<Profile> kernel{rate};
  if (pair.channels > 1) return tile_sum<0, false>(pair, kernel);
  if (pair.dim == 2) return tile_sum<2, true>(pair, kernel);
  if (pair.dim == 3) return tile_sum<3, true>(pair, kernel);
  return tile_sum<0, true>(pair, kernel);
}

template <class Profile>
void add_values(const double* squares, double* out, size_t size, double rate, double coefficient) {
  for (size_t i = 0; i < size; i += kLanes) {
    store(out + i, load(out + i) + coefficient * Profile::value(load(squares + i) * rate));
  }
}

// Any sum of terms. The distances are computed once for all of them.
struct ManyTerms {
  const TilePair& pair;
  const Term* terms;
  size_t count;
  Within within;

  template <size_t Rows>
  KD_INLINE void operator()(Vec (&values)[Rows], size_t i, size_t j) const {
    alignas(64) double squares[Rows * kLanes];
    alignas(64) double sums[Rows * kLanes] = {};
    __builtin_memcpy(squares, values, sizeof squares);
    for (const Term* term = terms; term != terms + count; ++term) {
      if (term->profile->jumps && near_jump(values, term->rate)) {
        add_decided(*term, squares, sums, Rows, i, j);
      } else {
        term->profile->add_values(squares, sums, Rows * kLanes, term->rate, term->coefficient);
      }
    }
    __builtin_memcpy(values, sums, sizeof sums);
  }

  // s has dim + 6 roundings, so it is on the right side of 1 unless it is this close.
  [[nodiscard]] double band() const { return static_cast<double>(pair.dim + 8) * 0x1p-52; }

  template <size_t Rows>
  [[nodiscard]] KD_INLINE bool near_jump(const Vec (&squares)[Rows], double rate) const {
    Vec gap = splat(1);
    for (const Vec& v : squares) gap = min(abs(v * rate - 1), gap);
    return total(gap <= band() ? splat(1) : Vec{}) > 0;
  }

  void add_decided(const Term& term, const double* squares, double* sums, size_t rows, size_t i,
                   size_t j) const {
    alignas(64) double decided[kRowGroup * kLanes];
    for (size_t at = 0; at < rows * kLanes; ++at) {
      decided[at] = squares[at] * term.rate;
      if (__builtin_fabs(decided[at] - 1) <= band()) {
        decided[at] = within(pair, i + at / kLanes, j + at % kLanes, term.width) ? 0.5 : 2;
      }
    }
    term.profile->add_values(decided, sums, rows * kLanes, 1, term.coefficient);
  }
};

inline double mixed_pair_sum(const TilePair& pair, const Term* terms, size_t count, Within within) {
  const ManyTerms kernel{pair, terms, count, within};
  return pair.channels > 1 ? tile_sum<0, false>(pair, kernel) : tile_sum<0, true>(pair, kernel);
}

template <class List>
struct ProfileTable;

template <class... P>
struct ProfileTable<ProfileList<P...>> {
  static constexpr size_t kCount = sizeof...(P);
  static constexpr ProfileLoops kLoops[] = {{P::kName, P::kScale, P::kSensitivity, P::kRoundings,
                                             P::kJumps, pair_sum<P>, add_values<P>, P::bounds,
                                             P::series}...};
};

}  // namespace
}  // namespace kerneldist::simd
