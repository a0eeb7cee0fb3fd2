// Atoms as the vector loops read them: one array a coordinate and one a channel.
#pragma once

#include <cstddef>

namespace kerneldist {

// The most doubles in a vector register at any SIMD level.
constexpr std::size_t kMaxLanes = 8;

// Coordinate k of atom i is points[k * stride + i], and channel c is weights[c * stride + i].
// Loops read, and ignore, up to kMaxLanes - 1 finite values past the end of each array.
struct Tile {
  const double* points;
  const double* weights;
  std::size_t stride;
  std::size_t size;
};

}  // namespace kerneldist
