#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "bindings.hpp"
#include "kerneldist/grid_align.hpp"

namespace kerneldist::bindings {
namespace {

using GridShape = std::pair<Array, Array>;  // points, weights

grid::Shape checked_grid_shape(const GridShape& given, std::size_t dim, std::size_t channels) {
  const Matrix points(given.first);
  const Matrix weights(given.second);
  require(points.rows > 0 && weights.rows == points.rows, "weights need one row a point");
  require(points.columns == dim && weights.columns == channels,
          "the two sets of atoms differ in dimension or channels");
  require(std::all_of(points.data, points.data + points.rows * dim,
                      [](double x) { return std::isfinite(x); }),
          "points must be finite");
  require(std::all_of(weights.data, weights.data + points.rows * channels,
                      [](double w) { return std::abs(w) <= 1e6; }),
          "weights must be scaled to a mass near 1");
  return {points.data, weights.data, points.rows};
}

grid::Pair checked_grid_pair(const GridShape& p, const GridShape& q, bool rotate,
                             std::size_t order) {
  const std::size_t dim = Matrix(p.first).columns;
  const std::size_t channels = Matrix(p.second).columns;
  require(!rotate || dim == 2 || dim == 3, "rotations need two or three dimensions");
  require(order == 0 || (order == 1 && channels == dim) ||
              (order == 2 && channels == dim * (dim + 1) / 2),
          "the channels do not fit the order");
  return {checked_grid_shape(p, dim, channels),
          checked_grid_shape(q, dim, channels),
          dim,
          channels,
          rotate,
          order};
}

}  // namespace

void bind_grid(py::module_& module) {
  module.def("grid_search", [](const GridShape& p, const GridShape& q, bool rotate,
                               std::size_t order, double slack, double ceiling, double work,
                               double seconds, const Run& run) {
    require(slack >= 1e-100 && std::isfinite(slack), "slack must be finite and at least 1e-100");
    const grid::Pair pair = checked_grid_pair(p, q, rotate, order);
    const grid::Found found =
        run([&](Context& c) { return grid::search(pair, {slack, ceiling, work, seconds}, c); });
    constexpr std::array kOutcomes{"finished", "stopped", "too large", "too fine"};
    return py::make_tuple(kOutcomes.at(static_cast<std::size_t>(found.outcome)), found.rotation,
                          found.translation, found.upper, found.work);
  });
  module.def("grid_cell_bound", [](const GridShape& p, const GridShape& q, std::size_t order,
                                   const std::vector<double>& motion, double shift, double angle) {
    const grid::Pair pair = checked_grid_pair(p, q, true, order);
    require(motion.size() == pair.dim * (pair.dim + 1) / 2, "the motion does not fit the points");
    return grid::cell_bound(pair, motion.data(), shift, angle);
  });
}

}  // namespace kerneldist::bindings
