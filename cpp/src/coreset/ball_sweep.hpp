// Bounds a cell's halfspaces for all thresholds t at once, in bins of t.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "coreset/ball_cell.hpp"

namespace kerneldist::balls {

// Calls cut(index, span) for nodes that together hold all the points that the cell leaves in doubt,
// and returns the weight of those inside all its halfspaces. A node is opened if open(span).
template <std::size_t D, class Open, class Cut>
double walk(const Tree<D>& tree, const Cell<D>& cell, double& work, const Open& open,
            const Cut& cut) {
  const Gauge<D> gauge(cell);
  const Node<D>* nodes = tree.nodes().data();
  const double low = cell.low;
  const double high = cell.high;
  // At most 15 levels each leave 3 siblings waiting.
  std::array<std::pair<std::uint32_t, std::uint32_t>, 64> stack{{{0, 1}}};
  std::size_t waiting = 1;
  std::size_t visits = 0;
  double inside = 0;
  while (waiting > 0) {
    const auto [first, count] = stack[--waiting];
    visits += count;
    for (std::uint32_t index = first; index < first + count; ++index) {
      const Node<D>& node = nodes[index];
      const Span span = gauge(node);
      if (span.value - span.radius() > high) continue;
      if (span.value + span.radius() < low) {
        inside += node.plus - node.minus;
      } else if (node.children > 0 && open(span)) {
        stack[waiting++] = {node.first, node.children};
      } else {
        cut(index, span);
      }
    }
  }
  work += static_cast<double>(visits);
  return inside;
}

template <std::size_t D>
class Sweep {
 public:
  // A node in doubt in the bins from `first` to `last`.
  struct Cut {
    std::uint32_t node;
    std::uint16_t first;
    std::uint16_t last;
  };

  void run(const Tree<D>& tree, const Cell<D>& cell, double half, double& work) {
    low_ = cell.low;
    const double width = cell.high - cell.low;
    margin_ = round_up(rounding(16) * std::max(std::abs(cell.low), std::abs(cell.high)));
    const double bins = std::floor(std::min(kMostBins, 64 + 4 * width / cell.grain));
    const auto count = static_cast<std::size_t>(bins);
    step_ = width / bins;
    const double scale = 1 / step_;
    const auto bin = [&, low = low_](double t) {
      return static_cast<std::uint16_t>(std::min(bins - 1, std::max(0.0, (t - low) * scale)));
    };
    changes_.assign(count + 1, {});
    cuts.clear();
    const Node<D>* nodes = tree.nodes().data();
    const double grain = std::max(cell.grain, step_);
    const double inside = walk(
        tree, cell, work,
        [&](const Span& span) { return span.size > kCoarse * std::max(grain, span.turn); },
        [&](std::uint32_t index, const Span& span) {
          const Node<D>& node = nodes[index];
          // `bin` is monotone, so a threshold in an earlier bin than f's least value is below it.
          const Cut cut{index, bin(span.value - span.radius()), bin(span.value + span.radius())};
          changes_[cut.first].most += node.plus;
          changes_[cut.first].least -= node.minus;
          changes_[cut.last + 1U].most -= node.minus;
          changes_[cut.last + 1U].least += node.plus;
          cuts.push_back(cut);
        });
    Sums sums{inside - half, inside - half};
    bounds.resize(count);
    guess = -1;
    for (std::size_t b = 0; b < count; ++b) {
      sums.most += changes_[b].most;
      sums.least += changes_[b].least;
      bounds[b] = std::max(sums.most, -sums.least);
      const double middle = std::abs(sums.most + sums.least) / 2;
      if (middle > guess) {
        guess = middle;
        guessed_at = (static_cast<double>(b) + 0.5) * step_ + low_;
      }
    }
    work += bins / 4;
  }

  // Every threshold of the bins from `first` to `last` is between these. Seven roundings, each of
  // at most 2u max(|low|, |high|), separate the edges from those that `bin` uses.
  [[nodiscard]] double start(std::size_t first) const { return edge(first) - margin_; }
  [[nodiscard]] double end(std::size_t last) const { return edge(last + 1) + margin_; }
  [[nodiscard]] double step() const { return step_; }

  std::vector<double> bounds;  // for each bin
  std::vector<Cut> cuts;
  double guess = 0;  // of the worst halfspace with s = 0
  double guessed_at = 0;

  static constexpr double kMostBins = 2048;

 private:
  // Larger nodes loosen the bounds, and smaller ones are more. The cost is flat near this ratio.
  static constexpr double kCoarse = 2;

  struct Sums {
    double most = 0;
    double least = 0;
  };

  [[nodiscard]] double edge(std::size_t b) const { return static_cast<double>(b) * step_ + low_; }

  std::vector<Sums> changes_;
  double low_ = 0;
  double margin_ = 0;
  double step_ = 0;
};

}  // namespace kerneldist::balls
