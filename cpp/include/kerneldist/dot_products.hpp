// All dot products between two sets of long vectors.
#pragma once

#include <cstddef>

#include "kerneldist/parallel.hpp"

namespace kerneldist {

// Row-major (count, length).
struct Vectors {
  const double* values;
  std::size_t count;
};

// Writes the (a.count, b.count) matrix to `out`. With `upper`, entries below the diagonal may be
// left at 0. Each is a sum in a fixed order, at most length + 1 roundings deep.
void dot_products(const Vectors& a, const Vectors& b, std::size_t length, bool upper, double* out,
                  Context& context);

}  // namespace kerneldist
