// Local maxima of c(R, t) = sum_ij <w_i, R.v_j> K(p_i, R q_j + t), for a Gaussian K and orthogonal
// R, where R.v is the weight v turned with its atom. Nothing here is a bound.
#pragma once

#include <cstddef>
#include <vector>

#include "kerneldist/atoms.hpp"
#include "kerneldist/jets.hpp"
#include "kerneldist/parallel.hpp"

namespace kerneldist::local {

// How weights turn: not at all, as vectors, or as symmetric matrices, of which the channels are the
// upper triangle by rows, with the entries off the diagonal times sqrt(2).
enum class Kind { kMeasure, kCurrent, kVarifold };

// q -> rotation q + translation
struct Pose {
  std::vector<double> rotation;  // row-major
  std::vector<double> translation;
};

struct Summit {
  Pose pose;
  double value;
};

struct Ascent {
  Kind kind;
  double sigma;
  bool rotate;
  Accuracy accuracy;
  double tolerance;   // the error in the pose to aim for, in sigma
  std::size_t steps;  // at most this many from each start; 0 only evaluates
  double seconds;     // after which no step begins
};

// Climbs from each start, and never ends lower than it by more than the error of evaluating c.
std::vector<Summit> refine(const Atoms& p, const Atoms& q, const std::vector<Pose>& starts,
                           const Ascent& ascent, Context& context);

}  // namespace kerneldist::local
