#include "search/series_scan.hpp"

#include <cmath>
#include <cstdint>

#include "search/body.hpp"

namespace kerneldist::search {
namespace {

constexpr double kFirstSpacing = 1.5;
constexpr double kLeastSpacing = 1e-6;
constexpr std::size_t kMostIntervals = 63;  // on one axis of one grid
constexpr std::size_t kRings = 128;         // of equal width in |t|, for the thresholds

// A product of sets of intervals. Interval i of an axis starts i spacings above the window's low
// end. An unused axis has none.
struct Region {
  std::array<std::vector<std::int64_t>, 3> intervals;
  double spacing;
  double upper;
};

class SeriesScan {
 public:
  SeriesScan(const Series& series, const Coefficients& coefficients, const Window& window,
             std::size_t dim, double error, const Question& question, Scan& scan)
      : series_(series),
        coefficients_(coefficients),
        window_(window),
        dim_(dim),
        error_(error),
        question_(question),
        scan_(scan) {
    const Triple curvatures = series.curvatures(coefficients);
    curvature_ = curvatures[0] + curvatures[1] + curvatures[2];
  }

  void run() {
    Region whole{{}, kFirstSpacing, kInfinity};
    for (std::size_t axis = 3 - dim_; axis < 3; ++axis) {
      const double count = std::floor((window_.high[axis] - window_.low[axis]) / kFirstSpacing);
      for (std::int64_t i = 0; i <= std::llround(count); ++i) whole.intervals[axis].push_back(i);
    }
    stack_.push_back(std::move(whole));
    while (!stack_.empty() && !scan_.exhausted(question_)) {
      Region region = std::move(stack_.back());
      stack_.pop_back();
      if (region.upper <= scan_.enough()) continue;
      if (region.spacing < kLeastSpacing) {
        scan_.upper = std::max(scan_.upper, region.upper);
      } else if (!divide(region)) {
        examine(region);
      }
      checkpoint();
    }
    for (const Region& region : stack_) scan_.upper = std::max(scan_.upper, region.upper);
  }

 private:
  // Stacks the halves of a region that is too large for one grid.
  bool divide(Region& region) {
    for (auto& intervals : region.intervals) {
      if (intervals.size() <= kMostIntervals) continue;
      const auto middle = intervals.begin() + static_cast<std::ptrdiff_t>(intervals.size() / 2);
      std::vector<std::int64_t> second(middle, intervals.end());
      intervals.erase(middle, intervals.end());
      stack_.push_back(region);
      intervals = std::move(second);
      stack_.push_back(std::move(region));
      return true;
    }
    return false;
  }

  // Stacks the halves of the intervals next to nodes that are too high.
  void examine(const Region& region) {
    std::array<std::vector<std::int64_t>, 3> nodes;
    std::array<std::vector<double>, 3> places;
    std::array<std::vector<char>, 3> high;
    for (std::size_t axis = 0; axis < 3; ++axis) {
      for (const std::int64_t i : region.intervals[axis]) {
        if (nodes[axis].empty() || nodes[axis].back() != i) nodes[axis].push_back(i);
        nodes[axis].push_back(i + 1);
      }
      if (nodes[axis].empty()) nodes[axis].push_back(0);
      for (const std::int64_t i : nodes[axis]) {
        places[axis].push_back(window_.low[axis] + region.spacing * static_cast<double>(i));
      }
      high[axis].resize(nodes[axis].size());
    }
    const Series::Values grid = series_.evaluate(coefficients_, places);
    scan_.work += kSecondsPerProduct * grid.operations;

    const double excess = round_up(curvature_ * region.spacing * region.spacing / 8 + error_);
    const double diagonal = round_up(region.spacing * std::sqrt(static_cast<double>(dim_)));
    const double ring = window_.far / (kRings - 1) + kLeastSpacing;
    const auto reach = [&](std::size_t index) {
      return std::min(round_up(ring * static_cast<double>(index + 1)) + diagonal, window_.far);
    };
    const double lowest =
        below(question_.allowance.threshold(scan_.enough(), window_.far) - excess);

    // The highest node of each ring, and then the nodes above their ring's threshold.
    std::array<double, kRings> tops{};
    std::array<double, kRings> thresholds{};
    std::array<Triple, kRings> where{};
    tops.fill(-kInfinity);
    const auto each_node = [&](const auto& visit) {
      for (std::size_t x = 0; x < places[0].size(); ++x) {
        for (std::size_t y = 0; y < places[1].size(); ++y) {
          const double* values = &grid.values[x * grid.x_stride + y * grid.y_stride];
          for (std::size_t z = 0; z < places[2].size(); ++z) {
            if (values[z] <= lowest) continue;
            const Triple t{places[0][x], places[1][y], places[2][z]};
            const double index = std::sqrt(t[0] * t[0] + t[1] * t[1] + t[2] * t[2]) / ring;
            visit(values[z], t, std::min(static_cast<std::size_t>(index), kRings - 1), x, y, z);
          }
        }
      }
    };
    each_node([&](double value, const Triple& t, std::size_t index, auto...) {
      if (value > tops[index] && is_inside(t)) {
        tops[index] = value;
        where[index] = t;
      }
    });
    for (std::size_t index = 0; index < kRings; ++index) {
      if (tops[index] == -kInfinity) continue;
      const Triple& t = where[index];
      scan_.record(question_, tops[index], error_, &t[3 - dim_], dim_, length(t.data(), 3));
    }
    tops.fill(-kInfinity);
    thresholds.fill(kInfinity);
    each_node([&](double value, const Triple&, std::size_t index, std::size_t x, std::size_t y,
                  std::size_t z) {
      if (thresholds[index] == kInfinity) {
        thresholds[index] =
            below(question_.allowance.threshold(scan_.enough(), reach(index)) - excess);
      }
      if (value <= thresholds[index]) return;
      tops[index] = std::max(tops[index], value);
      high[0][x] = high[1][y] = high[2][z] = 1;
    });

    Region next{{}, region.spacing / 2, -kInfinity};
    for (std::size_t index = 0; index < kRings; ++index) {
      if (tops[index] == -kInfinity) continue;
      const double bound = question_.allowance.bound(above(tops[index] + excess), reach(index));
      next.upper = std::max(next.upper, std::min(bound, region.upper));
    }
    for (std::size_t axis = 0; axis < 3; ++axis) {
      std::size_t node = 0;
      for (const std::int64_t i : region.intervals[axis]) {
        while (nodes[axis][node] != i) ++node;
        if (high[axis][node] == 0 && high[axis][node + 1] == 0) continue;
        next.intervals[axis].insert(next.intervals[axis].end(), {2 * i, 2 * i + 1});
      }
    }
    // Finer grids gain little once the series' own error is most of the excess.
    if (excess < 1.1 * error_) next.spacing = 0;
    stack_.push_back(std::move(next));
  }

  // The last interval may stick out of the window, where the series is not c.
  [[nodiscard]] bool is_inside(const Triple& t) const {
    return t[0] <= window_.high[0] && t[1] <= window_.high[1] && t[2] <= window_.high[2];
  }

  const Series& series_;
  const Coefficients& coefficients_;
  const Window& window_;
  std::size_t dim_;
  double error_;
  const Question& question_;
  Scan& scan_;
  double curvature_;
  std::vector<Region> stack_;
};

}  // namespace

void scan_series(const Series& series, const Coefficients& coefficients, const Window& window,
                 std::size_t dim, double error, const Question& question, Scan& scan) {
  SeriesScan(series, coefficients, window, dim, error, question, scan).run();
}

}  // namespace kerneldist::search
