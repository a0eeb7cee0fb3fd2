// The loops that lattice_loops.hpp declares.
#pragma once

#include "simd/exp.hpp"
#include "simd/lattice_loops.hpp"

namespace kerneldist::simd {
namespace {

inline void cell_numbers(const double* values, size_t size, double side, std::int64_t* cells) {
  const Vec limit = splat(static_cast<double>(kMaxCell) * side);
  const double inverse = 1 / side;
  // The nearest integer is at most one too large, and the remainder's sign is exact.
  const auto floor_of = [&](Vec x) {
    x = min(max(x, -limit), limit);
    const Vec shifted = x * inverse + kRounder;
    return (Bits)shifted - (Bits)splat(kRounder) + (x < (shifted - kRounder) * side);
  };
  size_t i = 0;
  for (; i + kLanes <= size; i += kLanes) store(cells + i, floor_of(load(values + i)));
  for (; i < size; ++i) cells[i] = floor_of(splat(values[i]))[0];
}

inline void locate(const CellAtoms& given, double zoom, size_t boxes, double box_side,
                   std::int32_t* box_of, double* radial) {
  using Ints = std::int32_t __attribute__((vector_size(4 * KD_LANES)));
  const CellAtoms atoms = given;
  const auto count = static_cast<double>(boxes);
  Vec sums[kRadialSums] = {};
  for (size_t i = 0; i < atoms.size; i += kLanes) {
    Vec box = {};
    Vec squares = {};
    for (size_t k = atoms.dim; k-- > 0;) {
      double* slot = atoms.points + k * atoms.stride + i;
      const Vec t = load(slot) * zoom - 0.5;
      const Vec number = min(max(nearest(t), Vec{}), splat(count - 1));
      const Vec u = (t - number) * box_side;
      store(slot, u);
      box = box * count + number;
      squares += u * u;
    }
    store(box_of + i, __builtin_convertvector(box, Ints));

    const Vec damping = exp2(squares * (-0.5 * kLog2E));
    Vec term = {};
    for (size_t c = 0; c < atoms.channels; ++c) {
      double* slot = atoms.weights + c * atoms.stride + i;
      const Vec w = load(slot) * damping;
      store(slot, w);
      term = atoms.channels == 1 ? abs(w) : term + w * w;
    }
    if (atoms.channels > 1) term = sqrt(term);
    term = first_lanes(term, atoms.size - i);
    KD_UNROLL
    for (Vec& sum : sums) {
      sum += term;
      term *= squares;
    }
  }
  for (size_t k = 0; k < kRadialSums; ++k) radial[k] = total(sums[k]);
}

// Lane l of the result is the total of v[l], added as a balanced tree.
KD_INLINE Vec totals(const Vec* v) {
#if KD_LANES == 8
  const auto pairs = [](Vec a, Vec b) {
    return _mm512_maskz_unpacklo_pd(0xff, a, b) + _mm512_maskz_unpackhi_pd(0xff, a, b);
  };
  const auto quads = [](Vec a, Vec b) {
    return _mm512_maskz_shuffle_f64x2(0xff, a, b, 0x88) +
           _mm512_maskz_shuffle_f64x2(0xff, a, b, 0xdd);
  };
  return quads(quads(pairs(v[0], v[1]), pairs(v[2], v[3])),
               quads(pairs(v[4], v[5]), pairs(v[6], v[7])));
#elif KD_LANES == 4
  const Vec a = _mm256_unpacklo_pd(v[0], v[1]) + _mm256_unpackhi_pd(v[0], v[1]);
  const Vec b = _mm256_unpacklo_pd(v[2], v[3]) + _mm256_unpackhi_pd(v[2], v[3]);
  return _mm256_permute2f128_pd(a, b, 0x20) + _mm256_permute2f128_pd(a, b, 0x31);
#else
  return Vec{v[0][0], v[1][0]} + Vec{v[0][1], v[1][1]};
#endif
}

// Adds the moments of `Vectors` vectors of atoms, starting at `first`.
template <size_t Vectors>
void add_moments(const CellAtoms& atoms, size_t first, size_t order, double* out, size_t out_stride,
                 double* scratch) {
  using Row = Vec[Vectors];
  Row* const table = reinterpret_cast<Row*>(scratch);
  const size_t dim = atoms.dim;
  const size_t stride = atoms.stride;
  const double* const xs = atoms.points + first;

  // Each degree's monomials are the last degree's times y, and its final one times z.
  for (Vec& one : table[0]) one = splat(1);
  size_t filled = 1;
  for (size_t degree = 1; dim > 1 && degree < order; ++degree) {
    const size_t width = dim == 3 ? degree : 1;
    const auto extend = [&](size_t from, size_t count, const double* by) {
      Row factor;
      KD_UNROLL
      for (size_t v = 0; v < Vectors; ++v) factor[v] = load(by + v * kLanes);
      for (size_t m = from; m < from + count; ++m, ++filled) {
        KD_UNROLL
        for (size_t v = 0; v < Vectors; ++v) table[filled][v] = table[m][v] * factor[v];
      }
    };
    const size_t end = filled;
    extend(end - width, width, xs + stride);
    if (dim == 3) extend(end - 1, 1, xs + 2 * stride);
  }
  for (; filled % kLanes != 0; ++filled) {
    for (Vec& unused : table[filled]) unused = Vec{};
  }

  Row weighted;  // w x^a
  KD_UNROLL
  for (size_t v = 0; v < Vectors; ++v) weighted[v] = load(atoms.weights + first + v * kLanes);
  weighted[Vectors - 1] =
      first_lanes(weighted[Vectors - 1], atoms.size - first - (Vectors - 1) * kLanes);
  for (size_t a = 0; a < order; ++a, out += out_stride) {
    const size_t count = monomials(dim, order - a);
    for (size_t m = 0; m < count; m += kLanes) {
      Vec sums[kLanes];
      KD_UNROLL
      for (size_t l = 0; l < kLanes; ++l) {
        sums[l] = weighted[0] * table[m + l][0];
        KD_UNROLL
        for (size_t v = 1; v < Vectors; ++v) sums[l] += weighted[v] * table[m + l][v];
      }
      store(out + m, first == 0 ? totals(sums) : load(out + m) + totals(sums));
    }
    KD_UNROLL
    for (size_t v = 0; v < Vectors; ++v) weighted[v] *= load(xs + v * kLanes);
  }
}

inline void moments(const CellAtoms& atoms, size_t order, double* out, size_t out_stride,
                    double* scratch) {
  constexpr decltype(&add_moments<1>) kByVectors[kMomentVectors] = {add_moments<1>, add_moments<2>,
                                                                    add_moments<3>, add_moments<4>,
                                                                    add_moments<5>, add_moments<6>};
  for (size_t first = 0; first < atoms.size; first += kMomentVectors * kLanes) {
    const size_t last_vector = lesser((atoms.size - first - 1) / kLanes, kMomentVectors - 1);
    kByVectors[last_vector](atoms, first, order, out, out_stride, scratch);
  }
}

// A block of the product that stays in registers.
template <size_t Rows, size_t Vectors>
KD_INLINE void product_block(const MatrixProduct& p, size_t row, size_t column) {
  Vec sums[Rows][Vectors] = {};
  const double* left = p.left + row;
  const double* right = p.right + column;
  for (size_t k = p.depth; k > 0; --k, left += p.left_stride, right += p.right_stride) {
    KD_UNROLL
    for (size_t v = 0; v < Vectors; ++v) {
      const Vec x = load(right + v * kLanes);
      KD_UNROLL
      for (size_t r = 0; r < Rows; ++r) sums[r][v] += left[r] * x;
    }
  }
  KD_UNROLL
  for (size_t r = 0; r < Rows; ++r) {
    KD_UNROLL
    for (size_t v = 0; v < Vectors; ++v) {
      double* slot = p.out + (row + r) * p.out_stride + column + v * kLanes;
      store(slot, load(slot) + sums[r][v]);
    }
  }
}

template <size_t Vectors>
KD_INLINE void product_strip(const MatrixProduct& p, size_t column) {
  size_t row = 0;
  for (; row + 4 <= p.rows; row += 4) product_block<4, Vectors>(p, row, column);
  if (p.rows & 2) product_block<2, Vectors>(p, row, column);
  if (p.rows & 1) product_block<1, Vectors>(p, p.rows - 1, column);
}

inline void add_product(const MatrixProduct& given) {
  constexpr size_t kWidest = kLanes == 8 ? 4 : 2;  // what the registers hold
  const MatrixProduct p = given;
  size_t column = 0;
  for (; column + kWidest * kLanes <= p.columns; column += kWidest * kLanes) {
    product_strip<kWidest>(p, column);
  }
  const size_t rest = (p.columns - column) / kLanes;
  if (rest == 1) product_strip<1>(p, column);
  if constexpr (kWidest == 4) {
    if (rest == 2) product_strip<2>(p, column);
    if (rest == 3) product_strip<3>(p, column);
  }
}

inline void add_fixed_point(std::int64_t* to, size_t to_stride, const double* from,
                            size_t from_stride, size_t rows, size_t columns, double scale) {
  const size_t last = (columns - 1) / kLanes * kLanes;
  const Vec last_scale = first_lanes(splat(scale), columns - last);
  for (; rows > 0; --rows, to += to_stride, from += from_stride) {
    const auto add = [&](size_t x, Vec by) {
      store(to + x, load<Bits>(to + x) + __builtin_convertvector(load(from + x) * by, Bits));
    };
    for (size_t x = 0; x < last; x += kLanes) add(x, splat(scale));
    add(last, last_scale);
  }
}

inline double sum_squares(const std::int64_t* values, size_t size) {
  Vec sum = {};
  for (size_t i = 0; i < size; i += kLanes) {
    const Vec x = __builtin_convertvector(load<Bits>(values + i), Vec);
    sum += x * x;
  }
  return total(sum);
}

constexpr LatticeLoops kLatticeLoops = {cell_numbers, locate,          moments,
                                        add_product,  add_fixed_point, sum_squares};

}  // namespace
}  // namespace kerneldist::simd
