#include "bindings.hpp"
#include "kerneldist/lattice_ifgt.hpp"

namespace kerneldist::bindings {

void bind_lattice(py::module_& module) {
  module.def("lattice_energy",
             [](const HeldAtoms& held, double sigma, double tolerance, double expected,
                const Run& run) -> py::object {
               require_sigma(sigma);
               require(held.atoms.dim <= 3, "the lattice takes at most three dimensions");
               const Budget budget = checked_budget(tolerance, expected);
               const auto found =
                   run([&](Context& c) { return lattice_energy(held.atoms, sigma, budget, c); });
               if (!found) return py::none();
               return as_tuple(*found);
             });
}

}  // namespace kerneldist::bindings
