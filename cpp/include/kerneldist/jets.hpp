// Jets of the Gauss transform f(x) = sum_j w_j exp(-|p_j - x|^2 / (2 sigma^2)): its value, gradient
// and Hessian in each channel. Derivatives are by x / sigma. With v = (p_j - x) / sigma, r = |v|
// and K = exp(-r^2 / 2), they are the sums of w K, w K v and w K (v v^T - I).
//
// The error of gauss_jets. Let u = 2^-53, and S the sum of a channel's |w_j| over the n atoms.
//   - A coordinate of v is 3 roundings deep (the difference, 1 / sigma, their product), so r^2 is
//     d + 6 deep and the exponent d + 8. That changes K by a relative (d + 8) u r^2 / 2.
//   - The exponential adds 10 roundings, the weight 1, two coordinates of v 6, and the products 3.
//   - For k = 0, 1, 2, r^k K <= 1 and r^k K r^2 / 2 <= 8 / e^2 < 1.1. So each term of the sums of
//     w K, w K v_a and w K v_a v_b is at most |w|, and errs by at most (20 + 1.1 (d + 8)) u |w|.
//   - Adding n terms in any order errs by at most n u S.
//   - A diagonal entry is the rounded difference of two such sums: (2 n + 2.2 d + 59) u S in all.
//   - A pair, or a box of atoms, is left out only if its computed r is at least 9, and so its true
//     r above 8.99. There every entry is at most r^2 K |w| < 3 u |w|.
// The total, (2 n + 2.2 d + 62) u S, is of first order in u. While (n + 100 d) u < 0.01, higher
// orders add less than a tenth of it. Underflow adds at most 2^-1066 a term, which is less than u S
// if S >= 2^-1000, and at most (n / 8192) u S in all. So each entry is within
//
//     (n + 100 + 10 d) 2^-50 S.
#pragma once

#include <cstddef>
#include <memory>

#include "kerneldist/atoms.hpp"
#include "kerneldist/parallel.hpp"

namespace kerneldist::local {

// Writes (size, channels, 1 + dim + dim^2) values for the row-major (size, dim) points `at`.
void gauss_jets(const Atoms& atoms, const double* at, std::size_t size, double sigma, double* out,
                Context& context);

// Throws std::invalid_argument unless all are at most 1e300 in size, and at most 1e300 sigma. All
// points given to a Field must pass, so that no difference overflows.
void check_coordinates(const double* values, std::size_t count, double sigma);

constexpr std::size_t kBatch = 64;

constexpr std::size_t jet_entries(std::size_t dim, bool hessian) {
  return 1 + dim + (hessian ? dim * (dim + 1) / 2 : 0);
}

// The transform of fixed atoms, prepared for many calls from any threads.
class Field {
 public:
  virtual ~Field() = default;

  // `at` is (dim, kBatch), of which `size` columns count; neighbours should lie close together.
  // `out` is (channels, jet_entries, kBatch): the value, the gradient and the rows of the
  // Hessian's upper triangle. Its columns from `size` on are finite.
  virtual void jets(const double* at, std::size_t size, double* out) const = 0;

  // About how far a sum of its values strays from a smooth function, relatively. Not a bound.
  [[nodiscard]] virtual double noise() const = 0;
};

// About three digits, or at least seven.
enum class Accuracy { kRough, kFine };

struct FieldRequest {
  double sigma;
  Accuracy accuracy;
  bool hessian;
  double targets;  // about how many points it will be asked for in all
};

// The cheaper of the two routes: direct sums over near boxes, or a dense lattice.
struct FieldPlan {
  FieldRequest request;
  bool lattice;
  double cycles;  // a forecast for building it and answering all targets
};

FieldPlan plan_field(const Atoms& atoms, const FieldRequest& request);
std::unique_ptr<Field> make_field(const Atoms& atoms, const FieldPlan& plan, Context& context);

}  // namespace kerneldist::local
