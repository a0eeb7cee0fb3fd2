#include <algorithm>
#include <cmath>

#include "bindings.hpp"
#include "kerneldist/jets.hpp"
#include "kerneldist/local_align.hpp"

namespace kerneldist::bindings {
namespace {

Array jets_at(const HeldAtoms& held, const Array& at, double sigma, const Run& run) {
  const Matrix targets(at);
  const std::size_t dim = held.atoms.dim;
  require(targets.columns == dim, "the points need one column a dimension");
  require_sigma(sigma);
  Array jets(std::vector<std::size_t>{targets.rows, held.atoms.channels, 1 + dim + dim * dim});
  double* out = jets.mutable_data();
  run([&](Context& c) {
    local::gauss_jets(held.atoms, targets.data, targets.rows, sigma, out, c);
  });
  return jets;
}

local::Kind turning_kind(const std::string& kind, const Atoms& atoms) {
  if (kind == "measure") return local::Kind::kMeasure;
  if (kind == "current") {
    require(atoms.channels == atoms.dim, "a current needs one channel a dimension");
    return local::Kind::kCurrent;
  }
  require(kind == "varifold", "kind must be 'measure', 'current' or 'varifold'");
  require(atoms.channels == atoms.dim * (atoms.dim + 1) / 2,
          "a varifold needs d (d + 1) / 2 channels");
  return local::Kind::kVarifold;
}

// (poses, values). A row of `poses` is a rotation by rows, then a translation.
py::tuple refined_poses(const HeldAtoms& p, const HeldAtoms& q, const std::string& kind,
                        double sigma, const Array& poses, bool rotate, bool rough, double tolerance,
                        std::size_t steps, double seconds, const Run& run) {
  const std::size_t dim = p.atoms.dim;
  const Matrix given(poses);
  require(q.atoms.dim == dim, "the shapes differ in dimension");
  require(q.atoms.channels == p.atoms.channels, "the shapes differ in their number of channels");
  require(given.columns == dim * dim + dim, "a start needs a d x d rotation and d translations");
  require(tolerance >= 0, "tolerance must not be negative");
  require(!std::isnan(seconds), "the deadline must be a number");
  require_sigma(sigma);
  const auto accuracy = rough ? local::Accuracy::kRough : local::Accuracy::kFine;
  const local::Ascent ascent{
      turning_kind(kind, p.atoms), sigma, rotate, accuracy, tolerance, steps, seconds};
  std::vector<local::Pose> starts;
  for (std::size_t i = 0; i < given.rows; ++i) {
    const double* row = given.data + i * given.columns;
    starts.push_back({{row, row + dim * dim}, {row + dim * dim, row + given.columns}});
  }
  const auto summits =
      run([&](Context& c) { return local::refine(p.atoms, q.atoms, starts, ascent, c); });
  Array found(std::vector<std::size_t>{given.rows, given.columns});
  Array values(std::vector<std::size_t>{given.rows});
  double* out = found.mutable_data();
  double* value = values.mutable_data();
  for (const local::Summit& summit : summits) {
    out = std::copy_n(summit.pose.rotation.data(), dim * dim, out);
    out = std::copy_n(summit.pose.translation.data(), dim, out);
    *value++ = summit.value;
  }
  return py::make_tuple(found, values);
}

}  // namespace

void bind_local(py::module_& module) {
  module.def("gauss_jets", jets_at);
  module.def("refine_poses", refined_poses);
}

}  // namespace kerneldist::bindings
