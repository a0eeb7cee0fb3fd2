// Features by a non-uniform Fourier transform: atoms are spread on a grid by B-splines, and one
// matrix an axis takes the grid to the features. The caller makes the matrices and proves the error
// (docs/bounds-features.md).
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "kerneldist/atoms.hpp"

namespace kerneldist::features {

class SplineMap {
 public:
  static constexpr std::size_t kOrder = 8;

  // Row-major (nodes, modes). The first axis has a multiple of kMaxLanes modes.
  struct Axis {
    std::size_t nodes = 1;
    std::size_t modes = 1;
    std::vector<double> matrix{1};
  };

  // `pieces` is (kOrder, kOrder): the weight of node floor(u) + l is the polynomial in u - floor(u)
  // whose coefficients, the highest first, are column l. `order` lists modes, with the first axis
  // varying fastest. Its first `kept` are the features.
  SplineMap(std::vector<Axis> axes, std::vector<double> pieces, std::vector<std::uint32_t> order,
            std::size_t kept);

  [[nodiscard]] std::size_t kept() const { return kept_; }

  // For one cloud, with 0 <= u < nodes - kOrder + 1 on each axis. Writes (channels, kept) values,
  // and returns the sum of the squares of the other listed modes. Serial: collections are parallel
  // over their shapes. Throws std::invalid_argument for atoms that do not suit it.
  double embed(const Atoms& atoms, double* out) const;

 private:
  std::size_t dim_;
  std::array<Axis, 3> axes_;
  std::vector<double> pieces_;
  std::vector<std::uint32_t> order_;
  std::size_t kept_;
};

}  // namespace kerneldist::features
