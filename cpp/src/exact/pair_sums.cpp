#include "kerneldist/pair_sums.hpp"

#include <algorithm>
#include <cmath>

#include "kerneldist/enclosure.hpp"
#include "kerneldist/parallel.hpp"
#include "simd/dispatch.hpp"

namespace kerneldist {

void Packed::reset(std::size_t size) {
  // An odd number of cache lines, so that the arrays do not all map to the same cache sets.
  stride_ = ((ceil_div(size, kMaxLanes) + 1) | 1) * kMaxLanes;
  const std::size_t count = stride_ * (dim_ + channels_);
  std::fill_n(values_.reserve(count), count, 0.0);
}

PairSums::PairSums(double sigma, std::size_t dim, std::size_t channels)
    : dim_(dim), channels_(channels), unit_(std::ldexp(1.0, -std::ilogb(sigma))) {
  constexpr double kHalfLog2E = 0x1.71547652b82fep-1;
  const double packed_sigma = sigma * unit_;
  rate_ = -kHalfLog2E / (packed_sigma * packed_sigma);
}

double PairSums::cross(const Tile& a, const Tile& b) const {
  const simd::Loops& loops = simd::loops();
  Sum sum;
  for (std::size_t j = 0; j < b.size; j += simd::kTileColumns) {
    const Tile columns = slice(b, j, std::min(simd::kTileColumns, b.size - j));
    for (std::size_t i = 0; i < a.size; i += simd::kTileRows) {
      const Tile rows = slice(a, i, std::min(simd::kTileRows, a.size - i));
      sum += loops.pair_sum(rows, columns, dim_, channels_, rate_);
    }
  }
  return sum.value();
}

double PairSums::self(const Tile& a) const {
  constexpr std::size_t kStrip = 16;
  Sum sum;
  for (std::size_t i = 0; i < a.size; i += kStrip) {
    const std::size_t end = std::min(i + kStrip, a.size);
    const Tile strip = slice(a, i, end - i);
    sum += cross(strip, strip);
    sum += 2 * cross(strip, slice(a, end, a.size - end));
  }
  return sum.value();
}

// The terms are derived under "Exact sums" in docs/bounds.md.
double PairSums::error_rate() const {
  const double argument = (static_cast<double>(dim_) + 6) / std::exp(1.0);
  const double weights = static_cast<double>(channels_) + 2;
  const std::size_t along_columns = simd::kTileColumns / simd::loops().lanes;
  const std::size_t along_rows = 4 + simd::kTileRows / 4 + 3;
  const std::size_t across_lanes = 3;
  const std::size_t compensated = 10;  // 2u for each of two levels here and three in the caller
  const auto additions =
      static_cast<double>(along_columns + along_rows + across_lanes + compensated);
  return rounding(argument + simd::kExpRoundings + weights + additions);
}

}  // namespace kerneldist
