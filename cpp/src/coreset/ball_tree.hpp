// A tree of boxes over lifted points, with the positive and the negative weight in each.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <vector>

#include "kerneldist/ball_search.hpp"
#include "kerneldist/enclosure.hpp"

namespace kerneldist::balls {

template <std::size_t D>
struct Node {
  std::array<double, D> centre;
  std::array<double, D> extent;  // the true points are within this of the centre
  double plus;                   // the sum of the positive weights
  double minus;                  // the sum of the negative weights' sizes
  std::uint32_t first;           // child; or the row, for a single point
  std::uint32_t children;        // 0 for a single point
};

template <std::size_t D>
class Tree {
 public:
  Tree(const Lifted& lifted, Context& context) : lifted_(lifted), items_(lifted.size) {
    for (std::size_t i = 0; i < items_.size(); ++i) {
      std::copy_n(lifted.points + i * D, D, items_[i].point.begin());
      items_[i].row = static_cast<std::uint32_t>(i);
    }
    nodes_.reserve(2 * lifted.size);
    nodes_.resize(1);
    build(0, 0, lifted.size, context);
    items_ = std::vector<Item>();
  }

  // The root is first, and siblings are adjacent.
  [[nodiscard]] const std::vector<Node<D>>& nodes() const { return nodes_; }

 private:
  static constexpr std::size_t kLeaf = 8;

  struct Item {
    std::array<double, D> point;
    std::uint32_t row;
  };

  // Splits at the median of the widest axis.
  std::size_t halve(std::size_t begin, std::size_t end) {
    std::array<double, D> low = items_[begin].point;
    std::array<double, D> high = low;
    for (std::size_t i = begin; i < end; i += 1 + (end - begin) / 64) {
      for (std::size_t k = 0; k < D; ++k) {
        low[k] = std::min(low[k], items_[i].point[k]);
        high[k] = std::max(high[k], items_[i].point[k]);
      }
    }
    std::size_t axis = 0;
    for (std::size_t k = 1; k < D; ++k) {
      if (high[k] - low[k] > high[axis] - low[axis]) axis = k;
    }
    const std::size_t middle = (begin + end) / 2;
    std::nth_element(
        items_.data() + begin, items_.data() + middle, items_.data() + end,
        [axis](const Item& a, const Item& b) { return a.point[axis] < b.point[axis]; });
    return middle;
  }

  void build(std::size_t index, std::size_t begin, std::size_t end, Context& context) {
    if (end - begin == 1) {
      const std::uint32_t row = items_[begin].row;
      const double weight = lifted_.weights[row];
      nodes_[index] = {items_[begin].point,    {},  std::max(weight, 0.0),
                       std::max(-weight, 0.0), row, 0};
      std::copy_n(lifted_.errors + row * D, D, nodes_[index].extent.begin());
      return;
    }
    if (end - begin > 4096) context.poll(0);
    std::array<std::size_t, kLeaf + 1> cuts{};
    std::size_t children = end - begin;
    if (children <= kLeaf) {
      std::iota(cuts.begin(), cuts.end(), begin);
    } else {
      const std::size_t middle = halve(begin, end);
      cuts = {begin, halve(begin, middle), middle, halve(middle, end), end};
      children = 4;
    }
    const std::size_t first = nodes_.size();
    nodes_.resize(first + children);
    for (std::size_t c = 0; c < children; ++c) build(first + c, cuts[c], cuts[c + 1], context);
    nodes_[index] = parent_of(first, children);
  }

  [[nodiscard]] Node<D> parent_of(std::size_t first, std::size_t children) const {
    Node<D> parent{
        {}, {}, 0, 0, static_cast<std::uint32_t>(first), static_cast<std::uint32_t>(children)};
    const Node<D>* child = &nodes_[first];
    for (std::size_t k = 0; k < D; ++k) {
      double low = child[0].centre[k];
      double high = low;
      for (std::size_t c = 0; c < children; ++c) {
        low = std::min(low, child[c].centre[k] - child[c].extent[k]);
        high = std::max(high, child[c].centre[k] + child[c].extent[k]);
      }
      parent.centre[k] = (low + high) / 2;
      for (std::size_t c = 0; c < children; ++c) {
        const double reach = std::abs(child[c].centre[k] - parent.centre[k]) + child[c].extent[k];
        parent.extent[k] = std::max(parent.extent[k], round_up(reach));
      }
    }
    for (std::size_t c = 0; c < children; ++c) {
      parent.plus += child[c].plus;
      parent.minus += child[c].minus;
    }
    return parent;
  }

  const Lifted& lifted_;
  std::vector<Item> items_;
  std::vector<Node<D>> nodes_;
};

}  // namespace kerneldist::balls
