#include "kerneldist/dot_products.hpp"

#include <algorithm>

#include "kerneldist/buffer.hpp"
#include "simd/dispatch.hpp"

namespace kerneldist {
namespace {

// A task's tile of the result, and the slices of the vectors that it takes at a time. The packed
// columns of one strip stay in the first cache, and the rows in the second.
constexpr std::size_t kRows = 256;
constexpr std::size_t kColumns = 256;
constexpr std::size_t kStrip = 32;
constexpr std::size_t kDepth = 128;

}  // namespace

void dot_products(const Vectors& a, const Vectors& b, std::size_t length, bool upper, double* out,
                  Context& context) {
  std::fill_n(out, a.count * b.count, 0.0);
  const std::size_t across = ceil_div(b.count, kColumns);
  parallel_for(context, ceil_div(a.count, kRows) * across, [&](std::size_t task, std::size_t) {
    const std::size_t top = task / across * kRows;
    const std::size_t left = task % across * kColumns;
    const std::size_t columns = std::min(kColumns, b.count - left);
    if (upper && top >= left + columns) return;
    const std::size_t rows = std::min(kRows, a.count - top);
    Buffer<double> sums(rows * kColumns);
    Buffer<double> packed(kDepth * kStrip);
    Buffer<double> slices(rows * kDepth);
    std::fill_n(sums.data(), rows * kColumns, 0.0);
    std::fill_n(packed.data(), kDepth * kStrip, 0.0);
    for (std::size_t k = 0; k < length; k += kDepth) {
      const std::size_t depth = std::min(kDepth, length - k);
      for (std::size_t i = 0; i < rows; ++i) {
        std::copy_n(a.values + (top + i) * length + k, depth, &slices[i * kDepth]);
      }
      for (std::size_t strip = 0; strip < columns; strip += kStrip) {
        for (std::size_t j = 0; j < std::min(kStrip, columns - strip); ++j) {
          const double* from = b.values + (left + strip + j) * length + k;
          for (std::size_t m = 0; m < depth; ++m) packed[m * kStrip + j] = from[m];
        }
        const std::size_t needed = upper ? std::min(rows, left + strip + kStrip - top) : rows;
        simd::loops().products.multiply({&sums[strip], kColumns, slices.data(), kDepth,
                                         packed.data(), kStrip, depth, needed, kStrip});
      }
      checkpoint();
    }
    for (std::size_t i = 0; i < rows; ++i) {
      std::copy_n(&sums[i * kColumns], columns, out + (top + i) * b.count + left);
    }
  });
}

}  // namespace kerneldist
