#include "kerneldist/transform.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "bindings.hpp"

namespace kerneldist::bindings {
namespace {

// (values, slopes or None, the error of a value, the error of a slope)
template <class Engine>
py::tuple transformed(const Atoms& atoms, const Array& at, bool with_slopes, const Run& run,
                      const Engine& engine) {
  const Matrix points(at);
  require(points.columns == atoms.dim, "the points need one column a dimension");
  Array values(std::vector<std::size_t>{points.rows, atoms.channels});
  Array slopes(std::vector<std::size_t>{with_slopes ? points.rows : 0, atoms.channels, atoms.dim});
  const transform::Targets targets{points.data, points.rows, values.mutable_data(),
                                   with_slopes ? slopes.mutable_data() : nullptr};
  const transform::Errors errors = run([&](Context& context) {
    std::fill_n(targets.values, targets.size * atoms.channels, 0.0);
    if (with_slopes) std::fill_n(targets.slopes, targets.size * atoms.channels * atoms.dim, 0.0);
    return engine(targets, context);
  });
  return py::make_tuple(values, with_slopes ? py::object(slopes) : py::none(), errors.value,
                        errors.slope);
}

py::tuple exact_transform(const HeldAtoms& held, const Array& at, const std::string& profile,
                          double width, bool slopes, const Run& run) {
  require_sigma(width);
  return transformed(held.atoms, at, slopes, run, [&](const transform::Targets& to, Context& c) {
    return transform::exact(held.atoms, {profile, width, 1}, to, c);
  });
}

py::tuple fast_transform(const HeldAtoms& held, const Array& at, double sigma, double tolerance,
                         std::optional<double> slope_tolerance, const Run& run) {
  require_sigma(sigma);
  require(held.atoms.dim <= 3, "the fast transform takes at most three dimensions");
  const transform::Errors wanted{tolerance,
                                 slope_tolerance.value_or(std::numeric_limits<double>::infinity())};
  require(wanted.value >= 0 && wanted.slope >= 0, "a tolerance must not be negative");
  return transformed(held.atoms, at, slope_tolerance.has_value(), run,
                     [&](const transform::Targets& to, Context& c) {
                       return transform::fast(held.atoms, sigma, to, wanted, c);
                     });
}

}  // namespace

void bind_transform(py::module_& module) {
  module.def("exact_transform", exact_transform);
  module.def("fast_transform", fast_transform);
}

}  // namespace kerneldist::bindings
