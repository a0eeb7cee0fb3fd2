#include "ifgt/lattice.hpp"

#include <algorithm>
#include <cmath>

#include "kerneldist/enclosure.hpp"
#include "kerneldist/parallel.hpp"
#include "simd/loops.hpp"

namespace kerneldist::ifgt {
namespace {

constexpr double kPi = 3.141592653589793;
constexpr double kRootTwoOverPi = 0.7978845608028654;

// The widest spacing keeps |u|^2 <= 1.69, which truncation() and the fixed-point field rely on.
constexpr double kWidestSpacing = 0.75;
constexpr double kFinestSpacing = 0.32;  // aliasing 1e-20
constexpr double kSmallestTail = 1e-15;

// The parameter of Mehler's kernel in truncation(). Any value in (0.6, 1) gives a true bound.
constexpr double kMehler = 0.9;

double real(std::size_t n) { return static_cast<double>(n); }

// Poisson summation: 2 (q + q^4 + q^9 + ...) along one axis.
double axis_aliasing(double spacing) {
  const double q = std::exp(-kPi * kPi / (2 * spacing * spacing));
  return 2 * q / (1 - q * q * q);
}

double all_aliasing(std::size_t dim, double spacing) {
  return std::expm1(real(dim) * std::log1p(axis_aliasing(spacing)));
}

// The norm of a unit atom's field on the nodes that are `reach` or more away along some axis.
double tail_beyond(std::size_t dim, double spacing, double reach) {
  const double one_side =
      spacing * kRootTwoOverPi * std::exp(-2 * reach * reach) / -std::expm1(-4 * reach * spacing);
  return std::sqrt(2 * real(dim) * one_side * (1 + all_aliasing(dim - 1, spacing)));
}

}  // namespace

double Lattice::least_side(std::size_t dim, double tail) {
  // Atoms in cells that do not touch have K < 3e-18 at side 9. Lower dimensions afford larger
  // cells.
  const double preferred = dim == 3 ? 9 : dim == 2 ? 14 : 48;
  const double reach = std::sqrt(std::log(2 / std::clamp(tail, kSmallestTail, 1.0)));
  return std::max(preferred, 2 * reach);
}

Lattice::Lattice(std::size_t dim, double side, double aliasing, double tail)
    : dim_(dim),
      side_(side),
      nodes_(2 * static_cast<std::size_t>(std::ceil(side / kWidestSpacing / 2))),
      spacing_(side / real(nodes_)) {
  while (this->aliasing() > aliasing && spacing_ > kFinestSpacing) {
    nodes_ += 2;
    spacing_ = side / real(nodes_);
  }
  // A patch must not be wider than two cells.
  while (this->tail() > std::max(tail, kSmallestTail) && window_ < nodes_ + 2) window_ += 2;
  fill_tables();

  const double q = std::exp(-(1 + kMehler) / (1 - kMehler) * spacing_ * spacing_ / 2);
  const double row_sum =
      spacing_ * kRootTwoOverPi / std::sqrt(1 - kMehler * kMehler) * (1 + 2 * q / (1 - q * q * q));
  sampling_gain_ = std::pow(row_sum, real(dim));
}

// g(u - x) = exp(-u^2 / 2) sum_k u^k h_k(x), with h_k(x) = exp(-x^2) He_k(2x) / k!.
void Lattice::fill_tables() {
  table_stride_ = ceil_div(window_, kMaxLanes) * kMaxLanes;
  tables_.assign(((1 << kLevels) - 1) * simd::kMaxLatticeOrder * table_stride_, 0.0);
  const double scale = std::sqrt(spacing_ * kRootTwoOverPi);
  double* table = tables_.data();
  for (std::size_t level = 0; level < kLevels; ++level) {
    const std::size_t phases = std::size_t{1} << level;
    for (std::size_t phase = 0; phase < phases; ++phase) {
      const double centre = real(2 * phase + 1) / real(phases) - 1;  // from that of level 0
      for (std::size_t j = 0; j < window_; ++j) {
        const double x = (real(j) - (real(window_) - 1) / 2 - centre) * spacing_;
        double previous = 0;
        double h = scale * std::exp(-x * x);
        for (std::size_t k = 0; k < simd::kMaxLatticeOrder; ++k) {
          table[k * table_stride_ + j] = h;
          const double next = (2 * x * h - previous) / real(k + 1);
          previous = h;
          h = next;
        }
      }
      table += simd::kMaxLatticeOrder * table_stride_;
    }
  }
}

const double* Lattice::table(std::size_t level, std::size_t box) const {
  const std::size_t mask = (std::size_t{1} << level) - 1;
  return tables_.data() + (mask + (box & mask)) * simd::kMaxLatticeOrder * table_stride_;
}

double Lattice::aliasing() const { return all_aliasing(dim_, spacing_); }

double Lattice::tail() const {
  return tail_beyond(dim_, spacing_, (real(window_) - 1) / 2 * spacing_);
}

double Lattice::far_tail() const { return tail_beyond(dim_, spacing_, side_); }

double Lattice::largest_offset_squared(std::size_t level) const {
  return real(dim_) * box_side(level) * box_side(level) / 4;
}

double Lattice::truncation(std::size_t level, std::size_t order, const double* radial) const {
  // The sum of |w| exp(-|u|^2 / 2) |u|^order; for an odd order, by Cauchy-Schwarz.
  const double sum = std::sqrt(radial[order / 2]) * std::sqrt(radial[(order + 1) / 2]);
  double leading = 1;  // 1 / (kMehler^order order!)
  for (std::size_t k = 1; k <= order; ++k) leading /= kMehler * real(k);
  const double ratio = largest_offset_squared(level) / (kMehler * real(order + 1));
  return sum * std::sqrt(sampling_gain_ * leading / (1 - ratio));
}

double Lattice::patch_rounding(std::size_t level, std::size_t order, std::size_t additions) const {
  const double offset = largest_offset_squared(level);
  const double furthest = (real(window_) + 1) / 2 * spacing_;
  const double damping = simd::kExpRoundings + 1 + (real(dim_) + 2) * offset / 2;
  const double tables = real(dim_) * (3 * furthest * furthest + 6) + 4 * real(order);
  const double passes = real(dim_) * real(order + 1 + (window_ / 2 << level));
  const double majorant = std::exp(offset) * std::sqrt(real(1 << dim_) * (1 + aliasing()));
  return rounding(damping + real(order + additions) + tables + passes) * majorant;
}

double Lattice::displacement() const {
  return std::sqrt(real(dim_) * (1 + aliasing())) * rounding(5 * side_ + 4);
}

}  // namespace kerneldist::ifgt
