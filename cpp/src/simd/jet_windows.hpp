// Jets through a dense lattice: windows of the half kernel exp(-r^2 / sigma^2), and of its first
// two derivatives. No bound rests on them.
#pragma once

#include "simd/exp.hpp"
#include "simd/vec.hpp"

namespace kerneldist::simd {
namespace {

// The `Width` nodes nearest to a coordinate, along one axis.
template <size_t Width>
struct JetWindow {
  alignas(64) double weights[3][Width];  // by the order of the derivative
  std::ptrdiff_t first;                  // the node of weights[.][0]
  size_t begin;                          // the part that lies in the lattice
  size_t end;

  // An axis that the data lacks.
  KD_INLINE void flatten() {
    weights[0][0] = 1;
    weights[1][0] = weights[2][0] = 0;
    first = 0;
    begin = 0;
    end = 1;
  }

  // Returns whether any of it lies in the lattice.
  template <bool Derivatives>
  KD_INLINE bool place(const JetLattice& lattice, size_t axis, double x) {
    constexpr double kHalf = 0.5 * Width;
    const double node = (x - lattice.origin[axis]) * lattice.scale + lattice.margin[axis];
    const auto count = static_cast<std::ptrdiff_t>(lattice.counts[axis]);
    if (!(node > -kHalf && node < static_cast<double>(count) + kHalf - 1)) return false;
    first = static_cast<std::ptrdiff_t>(node + kHalf) + 1 - static_cast<std::ptrdiff_t>(Width);
    begin = first < 0 ? static_cast<size_t>(-first) : 0;
    end = lesser(Width, static_cast<size_t>(count - first));
    KD_UNROLL
    for (size_t k = 0; k < Width; k += kLanes) {
      const double offset = static_cast<double>(first) + static_cast<double>(k) - node;
      const Vec u = (lane_numbers() + offset) * lattice.spacing;
      const Vec value = exp2(u * u * -kLog2E);
      store(weights[0] + k, value);
      if constexpr (Derivatives) {
        store(weights[1] + k, 2 * u * value);
        store(weights[2] + k, (4 * u * u - 2) * value);
      }
    }
    return true;
  }

  [[nodiscard]] KD_INLINE size_t node(size_t k) const { return static_cast<size_t>(first) + k; }
};

template <size_t Width>
struct JetWindows {
  JetWindow<Width> outer;
  JetWindow<Width> middle;
  JetWindow<Width> inner;

  template <bool Derivatives>
  KD_INLINE bool place(const JetLattice& lattice, const double* point, size_t stride) {
    outer.flatten();
    middle.flatten();
    const size_t dim = lattice.dim;
    return (dim < 2 || outer.template place<Derivatives>(lattice, 0, point[0])) &&
           (dim < 3 || middle.template place<Derivatives>(lattice, 1, point[stride])) &&
           inner.template place<Derivatives>(lattice, 2, point[(dim - 1) * stride]) &&
           inner.end - inner.begin == Width;
  }

  // The first value of the window's part of one outer plane.
  [[nodiscard]] KD_INLINE double* plane(const JetLattice& lattice, size_t channel, size_t i) const {
    const size_t* counts = lattice.counts;
    const size_t row = (channel * counts[0] + outer.node(i)) * counts[1];
    return lattice.values + (row + middle.node(middle.begin)) * counts[2] + inner.node(0);
  }
};

template <size_t Width>
void spread_window(const JetLattice& lattice, const double* point, const double* weights,
                   size_t begin, size_t end) {
  JetWindows<Width> w;
  if (!w.template place<false>(lattice, point, 1)) return;
  const size_t stride = lattice.counts[2];
  const size_t from = w.middle.begin;
  const size_t to = w.middle.end;
  for (size_t c = 0; c < lattice.channels; ++c) {
    for (size_t i = w.outer.begin; i < w.outer.end; ++i) {
      if (w.outer.node(i) < begin || w.outer.node(i) >= end) continue;
      Vec line[Width / kLanes];
      KD_UNROLL
      for (size_t k = 0; k < Width / kLanes; ++k) {
        line[k] = load(w.inner.weights[0] + k * kLanes) * (weights[c] * w.outer.weights[0][i]);
      }
      double* row = w.plane(lattice, c, i);
      for (size_t j = from; j < to; ++j, row += stride) {
        const double factor = w.middle.weights[0][j];
        KD_UNROLL
        for (size_t k = 0; k < Width / kLanes; ++k) {
          store(row + k * kLanes, load(row + k * kLanes) + factor * line[k]);
        }
      }
    }
  }
}

template <size_t Width>
KD_INLINE void gather_window(const JetLattice& lattice, const JetWindows<Width>& w, size_t channel,
                             double* out) {
  // Two vectors at a time fill the pipelines and still fit in sixteen registers.
  constexpr size_t kGroup = Width / kLanes < 2 ? 1 : 2;
  const size_t stride = lattice.counts[2];
  // By the outer, middle and inner order, in the order of a jet in three dimensions.
  Vec jet[10] = {};
  for (size_t k = 0; k < Width; k += kGroup * kLanes) {
    Vec sums[kGroup][6] = {};  // outer and middle orders 00, 10, 01, 20, 11, 02
    for (size_t i = w.outer.begin; i < w.outer.end; ++i) {
      Vec part[kGroup][3] = {};
      const double* row = w.plane(lattice, channel, i) + k;
      for (size_t j = w.middle.begin; j < w.middle.end; ++j, row += stride) {
        KD_UNROLL
        for (size_t g = 0; g < kGroup; ++g) {
          const Vec values = load(row + g * kLanes);
          KD_UNROLL
          for (size_t n = 0; n < 3; ++n) part[g][n] += values * w.middle.weights[n][j];
        }
      }
      KD_UNROLL
      for (size_t g = 0; g < kGroup; ++g) {
        sums[g][0] += part[g][0] * w.outer.weights[0][i];
        sums[g][1] += part[g][0] * w.outer.weights[1][i];
        sums[g][2] += part[g][1] * w.outer.weights[0][i];
        sums[g][3] += part[g][0] * w.outer.weights[2][i];
        sums[g][4] += part[g][1] * w.outer.weights[1][i];
        sums[g][5] += part[g][2] * w.outer.weights[0][i];
      }
    }
    constexpr size_t kSum[10] = {0, 1, 2, 0, 3, 4, 1, 5, 2, 0};
    constexpr size_t kOrder[10] = {0, 0, 0, 1, 0, 0, 1, 0, 1, 2};
    KD_UNROLL
    for (size_t g = 0; g < kGroup; ++g) {
      KD_UNROLL
      for (size_t e = 0; e < 10; ++e) {
        jet[e] += sums[g][kSum[e]] * load(w.inner.weights[kOrder[e]] + k + g * kLanes);
      }
    }
  }
  static constexpr size_t kKept[3][10] = {
      {0, 3, 9}, {0, 1, 3, 4, 6, 9}, {0, 1, 2, 3, 4, 5, 6, 7, 8, 9}};
  const size_t entries = (lattice.dim + 1) * (lattice.dim + 2) / 2;
  for (size_t e = 0; e < entries; ++e) {
    out[(channel * entries + e) * kJetBatch] = total(jet[kKept[lattice.dim - 1][e]]);
  }
}

template <size_t Width>
void gather_windows(const JetLattice& lattice, const double* at, size_t size, double* out) {
  for (size_t i = 0; i < size; ++i) {
    JetWindows<Width> w;
    if (!w.template place<true>(lattice, at + i, kJetBatch)) continue;
    for (size_t c = 0; c < lattice.channels; ++c) gather_window(lattice, w, c, out + i);
  }
}

inline void spread_jet_atom(const JetLattice& lattice, const double* point, const double* weights,
                            size_t begin, size_t end) {
  (lattice.width == 8 ? spread_window<8> : spread_window<16>)(lattice, point, weights, begin, end);
}

inline void gather_jets(const JetLattice& lattice, const double* at, size_t size, double* out) {
  (lattice.width == 8 ? gather_windows<8> : gather_windows<16>)(lattice, at, size, out);
}

}  // namespace
}  // namespace kerneldist::simd
