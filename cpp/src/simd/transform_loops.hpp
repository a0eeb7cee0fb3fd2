// The loops of the kernel transform. The rule at the top of loops.hpp holds here too.
#pragma once

#include <cstddef>

#include "simd/pair_loops.hpp"

namespace kerneldist::simd {

constexpr std::size_t kTargetBlock = 64;  // targets that one call takes
constexpr std::size_t kSourceTile = 32;   // sources added up before a compensated addition

// Direct sums at a block of targets. Entry 0 of a channel is the sum of w K, and with `slopes`,
// entry 1 + k is that of w K'(x) / x times the step from source to target along axis k.
struct DirectSums {
  const double* sources;  // (count, dim + channels): a position, then a weight
  std::size_t count;
  const double* targets;  // (dim, kTargetBlock), all finite
  std::size_t size;
  std::size_t dim;
  std::size_t channels;
  bool slopes;
  Term term;
  Within within;
  double* high;  // (channels, entries, kTargetBlock); each sum is high + low
  double* low;
};

// One axis of a window of nodes, for a batch of atoms. Rows have `stride` values.
struct Bells {
  const double* offsets;  // of the atoms from the window's middle
  std::size_t count;
  double spacing;
  std::size_t nodes;
  std::size_t stride;  // a multiple of kMaxLanes; values from `nodes` on are 0
  double* values;      // exp(-t^2), for t the step from atom to node
  double* slopes;      // 2 t exp(-t^2), or null
};

// A (rows, stride) plane of nodes, and one atom's bells along its two axes.
struct Plane {
  std::size_t rows;
  std::size_t stride;
  const double* down;
  const double* along;
};

struct TransformLoops {
  // In the order of PairLoops::profiles.
  void (*const* add_direct)(const DirectSums& sums);

  void (*bells)(const Bells& bells);

  // to[i] += from[i]
  void (*add_row)(double* to, const double* from, std::size_t size);

  // out[y * stride + x] = weight * down[y] * along[x]
  void (*outer)(const Plane& plane, double weight, double* out);

  // The sum of values[y * stride + x] * down[y] * along[x].
  double (*contract)(const Plane& plane, const double* values);

  // That sum, the one with `along` from `slopes`, and the one with `down` from `slopes`.
  void (*contract_slopes)(const Plane& plane, const Plane& slopes, const double* values,
                          double* out);
};

}  // namespace kerneldist::simd
