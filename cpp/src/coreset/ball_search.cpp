#include "kerneldist/ball_search.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <queue>
#include <utility>

#include "coreset/ball_branch.hpp"

namespace kerneldist::balls {
namespace {

constexpr std::size_t kBatch = 64;           // cells a round, whatever the number of threads
constexpr std::size_t kMostCells = 1 << 21;  // waiting at once: about 500 MB
constexpr std::size_t kMostTies = 4096;
constexpr double kFloor = 0.9;        // of the goal: bounds below this are good enough
constexpr double kTightening = 0.25;  // of the work that met the goal, spent on going below it
constexpr double kLeastWork = 1e6;    // a few milliseconds are always worth it
constexpr double kBranchWork = 300;   // dividing a cell takes about as long as this many visits
constexpr double kTieMargin = 4096;   // times the window, so that nearby cells find the same tie

template <std::size_t D>
class Search {
 public:
  Search(const Lifted& lifted, const Limits& limits, Context& context)
      : tree_(lifted, context), limits_(limits), context_(context), scratch_(context.threads()) {
    const Node<D>& root = tree_.nodes()[0];
    half_ = (root.plus - root.minus) / 2;
    // A weight passes through fewer than 128 additions in the tree, 2n in a walk or a bin, and one
    // for each bin. So does its share of `half_`.
    const double additions = 2 * static_cast<double>(lifted.size) + Sweep<D>::kMostBins + 132;
    slack_ = round_up(1.5 * rounding(additions) * (root.plus + root.minus));
    tie_room_ = 8 * lifted.size + (1 << 20);
    // Up to its complement, each halfspace has a normal whose largest coordinate is 1.
    for (std::size_t face = 0; face < D; ++face) {
      Cell<D> cell;
      for (std::size_t j = 0; j < D; ++j) cell.forms[j][(face + j) % D] = 1;
      const Span span = Gauge<D>(cell)(root);
      cell.low = cell.high = span.value;
      cell.widen(span.radius());
      cell.grain = 1;
      cell.upper = (root.plus + root.minus) / 2;
      waiting_.push(cell);
    }
  }

  Bracket run() {
    const double goal = limits_.goal - slack_;
    double allowed = limits_.work;
    while (!waiting_.empty() && waiting_.top().upper > floor() && found_.work < allowed &&
           waiting_.size() < kMostCells) {
      if (std::max(found_.lower, found_.upper) > limits_.goal) {
        allowed = std::min(allowed, kLeastWork);
      } else if (waiting_.top().upper <= goal) {
        allowed = std::min(allowed, (1 + kTightening) * found_.work + kLeastWork);
      }
      round();
      context_.poll(0);
    }
    if (!waiting_.empty()) settle(waiting_.top().upper);
    found_.upper = above(found_.upper + slack_);
    for (const auto& [rows, tie] : ties_) {
      found_.ties.push_back({rows, above(tie.offset + 2 * slack_), above(tie.upper + slack_)});
    }
    return std::move(found_);
  }

 private:
  struct Scratch {
    Sweep<D> sweep;
    Brancher<D> brancher;
  };

  struct Outcome {
    std::vector<Cell<D>> children;
    std::vector<Cell<D>> stuck;
    double settled = 0;  // the largest bound that needs no more work
    double lower = 0;
    double work = 0;
  };

  struct Smaller {
    bool operator()(const Cell<D>& a, const Cell<D>& b) const { return a.upper < b.upper; }
  };

  [[nodiscard]] double floor() const {
    return std::max({kFloor * limits_.goal, found_.lower + 3 * slack_, found_.upper});
  }

  void settle(double upper) { found_.upper = std::max(found_.upper, upper); }

  void round() {
    std::vector<Cell<D>> cells;
    while (cells.size() < kBatch && !waiting_.empty() && waiting_.top().upper > floor()) {
      cells.push_back(waiting_.top());
      waiting_.pop();
    }
    std::vector<Outcome> outcomes(cells.size());
    context_.stage(0, 0);
    parallel_for(context_, cells.size(), [&](std::size_t index, std::size_t worker) {
      outcomes[index] = examine(cells[index], scratch_[worker]);
    });
    for (const Outcome& outcome : outcomes) {
      found_.lower = std::max(found_.lower, outcome.lower);
      found_.work += outcome.work;
      settle(outcome.settled);
      for (const Cell<D>& child : outcome.children) waiting_.push(child);
      for (const Cell<D>& cell : outcome.stuck) record_tie(cell);
    }
  }

  Outcome examine(const Cell<D>& cell, Scratch& scratch) const {
    Outcome outcome;
    Sweep<D>& sweep = scratch.sweep;
    sweep.run(tree_, cell, half_, outcome.work);
    if (sweep.guess > found_.lower + 3 * slack_) {
      outcome.lower = attained(cell, sweep.guessed_at, outcome.work);
    }
    const double enough = std::max(floor(), outcome.lower + 3 * slack_);
    // Runs of bins go on together, unless the gap is wide enough to save work.
    const auto gap = static_cast<std::size_t>(std::min(1e4, 8 * cell.grain / sweep.step())) + 1;
    const std::vector<double>& bounds = sweep.bounds;
    for (std::size_t first = 0; first < bounds.size(); ++first) {
      if (bounds[first] <= enough) {
        outcome.settled = std::max(outcome.settled, std::min(bounds[first], cell.upper));
        continue;
      }
      std::size_t last = first;
      double worst = bounds[first];
      for (std::size_t b = first; b < bounds.size() && b <= last + gap; ++b) {
        if (bounds[b] > enough) last = b;
        worst = std::max(worst, bounds[b]);
      }
      Cell<D> part = cell;
      part.upper = std::min(worst, cell.upper);
      part.low = sweep.start(first);
      part.high = sweep.end(last);
      if (!scratch.brancher.divide(tree_, sweep, first, last, part, outcome.children)) {
        outcome.stuck.push_back(part);
      }
      outcome.work += kBranchWork;
      first = last;
    }
    return outcome;
  }

  // What the halfspace forms[0] <= threshold is sure to reach.
  double attained(const Cell<D>& cell, double threshold, double& work) const {
    Cell<D> single;
    single.forms[0] = cell.forms[0];
    single.forms[0][D] -= threshold;
    double plus = 0;
    double minus = 0;
    const double inside = walk(
        tree_, single, work, [](const Span&) { return true; },
        [&](std::uint32_t index, const Span&) {
          plus += tree_.nodes()[index].plus;
          minus += tree_.nodes()[index].minus;
        });
    return std::max(inside - minus - half_, half_ - inside - plus) - slack_;
  }

  void record_tie(Cell<D> cell) {
    if (!limits_.ties || ties_.size() >= kMostTies || found_.work > limits_.work) {
      settle(cell.upper);
      return;
    }
    context_.poll(0);
    cell.widen(kTieMargin * (cell.high - cell.low));
    std::vector<std::uint32_t> rows;
    double tied = 0;
    const double inside = walk(
        tree_, cell, found_.work, [](const Span&) { return true; },
        [&](std::uint32_t index, const Span&) {
          const Node<D>& node = tree_.nodes()[index];
          rows.push_back(node.first);
          tied += node.plus - node.minus;
        });
    if (ties_.count(rows) == 0) {
      if (rows.size() > tie_room_) {
        settle(cell.upper);
        return;
      }
      tie_room_ -= rows.size();
    }
    Tie& tie = ties_[std::move(rows)];
    tie.offset = std::max(tie.offset, std::abs(inside + tied / 2 - half_));
    tie.upper = std::max(tie.upper, cell.upper);
  }

  Tree<D> tree_;
  Limits limits_;
  Context& context_;
  std::vector<Scratch> scratch_;
  double half_ = 0;   // of the total weight
  double slack_ = 0;  // bounds the rounding of any sum of weights less `half_`
  std::size_t tie_room_ = 0;
  std::priority_queue<Cell<D>, std::vector<Cell<D>>, Smaller> waiting_;
  std::map<std::vector<std::uint32_t>, Tie> ties_;
  Bracket found_;
};

}  // namespace

Bracket search(const Lifted& lifted, const Limits& limits, Context& context) {
  if (lifted.dim == 2) return Search<2>(lifted, limits, context).run();
  if (lifted.dim == 3) return Search<3>(lifted, limits, context).run();
  return Search<4>(lifted, limits, context).run();
}

}  // namespace kerneldist::balls
