// The geometry behind the registration of scans: neighbours, local frames, thinning, and votes.
// Nothing here carries a bound. All results are the same for any number of threads.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "kerneldist/parallel.hpp"
#include "kerneldist/split_tree.hpp"

namespace kerneldist::scan {

// Row-major (size, dim) coordinates. The dimension is that of the tree they are used with.
struct Queries {
  const double* points;
  std::size_t size;
};

// Fills the (size, k) arrays with each query's nearest rows of the tree's input, nearest first.
// Places for which no point is closer than `reach` get row 0 and an infinite distance.
void nearest(const SplitTree& tree, Queries queries, std::size_t k, double reach,
             std::int64_t* rows, double* distances, Context& context);

// The principal axes of each query's k nearest points, in 2-D or 3-D. Fills `variances`
// (size, dim), in increasing order, and `axes` (size, dim, dim), whose rows are the unit vectors.
void local_frames(const SplitTree& tree, Queries queries, std::size_t k, double* variances,
                  double* axes, Context& context);

// Goes through the tree's input in order, and makes a seed of each point that has no seed within
// `radius`. Fills `cells` with the number of each point's nearest seed.
void thin(const SplitTree& tree, double radius, std::int64_t* cells, Context& context);

// Points with unit directions whose sign means nothing. Both arrays are row-major (size, 3).
struct Directed {
  const double* points;
  const double* directions;
  std::size_t size;
};

// The pairs (m, s) of a model point and a scene point that agree on one motion.
struct Ballot {
  double votes;
  double model[3];     // the mean of m
  double scene[3];     // the mean of s
  double cross[3][3];  // the sum of (s - scene)(m - model)^T
};

constexpr std::size_t kLargestModel = 2048;

// Point-pair voting. Each of the first `references` scene points, with each sign of its direction,
// looks up its pairs among the model's pairs of the same length (to within `step`) and angles.
// A match votes for a model point and a turn about its direction, and the best-supported of those
// gives a ballot. With `planar`, all third coordinates are 0 and motions keep to that plane.
std::vector<Ballot> vote(Directed model, Directed scene, std::size_t references, double step,
                         bool planar, Context& context);

}  // namespace kerneldist::scan
