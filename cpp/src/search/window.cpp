#include "search/window.hpp"

#include <algorithm>
#include <cmath>

#include "kerneldist/enclosure.hpp"
#include "search/body.hpp"

namespace kerneldist::search {
namespace {

constexpr double kBin = 0.25;
constexpr std::size_t kBins = 64;  // from the far end; the last takes the rest

// With a period of at least 8, the shifts of exp(-x^2 / 2) add up to less than 1 + 3e-14. This
// covers its cube.
constexpr double kLeastPeriod = 8;
constexpr double kShifts = 1 + 1e-12;

// Masses by their distance below the largest value, which is `top`, rounded down to whole bins.
struct Profile {
  Profile(const std::vector<double>& values, const std::vector<double>& masses)
      : top(*std::max_element(values.begin(), values.end())) {
    for (std::size_t i = 0; i < values.size(); ++i) {
      const double bin = std::min((top - values[i]) / kBin, static_cast<double>(kBins - 1));
      bins[static_cast<std::size_t>(bin)] += masses[i];
    }
  }
  double top;
  std::array<double, kBins> bins{};
};

// Beyond `edge` on one axis, a pair is at least edge - p - |q| apart. Returns the first edge, in
// steps of a bin, whose sum over the pairs is at most `error`, and adds that sum to `total`.
double edge_for(const Profile& p, const Profile& radii, double error, double& total) {
  std::array<double, 2 * kBins> pairs{};
  for (std::size_t i = 0; i < kBins; ++i) {
    for (std::size_t j = 0; j < kBins; ++j) pairs[i + j] += p.bins[i] * radii.bins[j];
  }
  for (double margin = -4;; margin += kBin) {
    double sum = 0;
    for (std::size_t bin = 0; bin < pairs.size(); ++bin) {
      const double gap = std::max(margin + kBin * static_cast<double>(bin), 0.0);
      sum += pairs[bin] * std::exp(-gap * gap / 2);
    }
    if (sum > error) continue;
    total += sum;
    return p.top + radii.top + margin;
  }
}

}  // namespace

Window window_for(const Body& p, const Body& q, double error, double self_error) {
  std::vector<double> values(q.size());
  for (std::size_t j = 0; j < q.size(); ++j) values[j] = length(&q.points[j * q.dim], q.dim);
  const Profile radii(values, masses(q));
  const std::vector<double> p_masses = masses(p);
  const auto sides = static_cast<double>(2 * p.dim);
  const double margin = std::sqrt(2 * std::log(sides / std::min(self_error, 1.0)));

  Window window;
  Triple corner{};
  values.resize(p.size());
  for (std::size_t k = 0; k < p.dim; ++k) {
    const std::size_t axis = k + 3 - p.dim;
    double extent = 0;
    for (const double sign : {-1, 1}) {
      for (std::size_t i = 0; i < p.size(); ++i) values[i] = sign * p.points[i * p.dim + k];
      const Profile profile(values, p_masses);
      const double edge = edge_for(profile, radii, error / sides, window.outside);
      (sign < 0 ? window.low : window.high)[axis] = sign * std::max(edge, 0.0);
      extent += profile.top;
    }
    window.periods[axis] = std::max({window.high[axis] - window.low[axis],
                                     std::max(extent, 2 * radii.top) + margin, kLeastPeriod});
    corner[axis] = std::max(window.high[axis], -window.low[axis]);
  }
  // The places above err by far less than 2^-30, which changes an exponential by under 2^-24.
  window.far = round_up(length(corner.data(), 3));
  window.outside = round_up(kShifts * window.outside);
  window.copies = round_up(kShifts * sides * std::exp(-margin * margin / 2));
  return window;
}

}  // namespace kerneldist::search
