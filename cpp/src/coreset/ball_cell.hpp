// A set of halfspaces {z : f(z) <= t}, with low <= t <= high and
//
//   f = forms[0] + sum over j >= 1 of s_j forms[j] + e,   |s_j| <= 1,   |e_k| <= slop_k.
//
// Forms are affine functions, with the constant last. Each change below gives a cell that holds all
// the halfspaces it says it keeps: what rounding moves is added to `slop`.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>

#include "coreset/ball_tree.hpp"
#include "kerneldist/enclosure.hpp"

namespace kerneldist::balls {

template <std::size_t D>
using Form = std::array<double, D + 1>;

template <std::size_t D>
double apply(const Form<D>& form, const std::array<double, D>& z) {
  double sum = form[D];
  for (std::size_t k = 0; k < D; ++k) sum += form[k] * z[k];
  return sum;
}

template <std::size_t D>
struct Cell {
  std::array<Form<D>, D> forms{};
  Form<D> slop{};
  double low = 0;
  double high = 0;
  double grain = 0;  // a typical point's range of f, halved; it steers the work only
  double upper = 0;  // bounds the halfspaces that this cell answers for

  void widen(double margin) {
    low = below(low - margin);
    high = above(high + margin);
  }

  // Keeps those with sign * s_j >= 0.
  void halve(std::size_t j, double sign) {
    for (std::size_t k = 0; k <= D; ++k) {
      forms[j][k] /= 2;
      add(0, k, sign * forms[j][k]);
    }
  }

  // Keeps all, and subtracts a constant from forms[j]: t takes up s_j times it.
  void recentre(std::size_t j, double constant) {
    add(j, D, -constant);
    widen(std::abs(constant));
  }

  // Keeps all, and subtracts factor * forms[i] from forms[j]: s_i takes up s_j * factor.
  void shear(std::size_t i, std::size_t j, double factor) {
    const double growth = round_up(std::abs(factor) + 1) - 1;
    for (std::size_t k = 0; k <= D; ++k) {
      const double old = forms[i][k];
      add(j, k, -factor * old);
      add(i, k, growth * old);
    }
  }

 private:
  // `term` may itself have been rounded once.
  void add(std::size_t j, std::size_t k, double term) {
    forms[j][k] += term;
    slop[k] = round_up(slop[k] + kUnitRoundoff * (std::abs(forms[j][k]) + std::abs(term)));
  }
};

// Over a cell's f and a node's points, |f - value| <= turn + size + noise.
struct Span {
  double value;
  double turn;   // from the s_j
  double size;   // from the node's extent
  double noise;  // from rounding

  [[nodiscard]] double radius() const { return turn + size + noise; }
};

template <std::size_t D>
class Gauge {
 public:
  explicit Gauge(const Cell<D>& cell) : forms_(cell.forms) {
    for (std::size_t k = 0; k <= D; ++k) {
      double largest = cell.slop[k];
      for (const Form<D>& form : forms_) largest += std::abs(form[k]);
      size_[k] = round_up(largest);
      // A term of `apply` is rounded at most D + 1 <= 5 times, then at most 4 times on its way into
      // the radius, and once as the radius is added to the value.
      noise_[k] = round_up(cell.slop[k] + rounding(10) * largest);
    }
    size_[D] = 0;
  }

  [[nodiscard]] Span operator()(const Node<D>& node) const {
    Span span{apply<D>(forms_[0], node.centre), 0, 0, noise_[D]};
    for (std::size_t j = 1; j < D; ++j) span.turn += std::abs(apply<D>(forms_[j], node.centre));
    for (std::size_t k = 0; k < D; ++k) {
      span.size += size_[k] * node.extent[k];
      span.noise += noise_[k] * std::abs(node.centre[k]);
    }
    return span;
  }

 private:
  std::array<Form<D>, D> forms_;
  Form<D> size_{};
  Form<D> noise_{};
};

}  // namespace kerneldist::balls
