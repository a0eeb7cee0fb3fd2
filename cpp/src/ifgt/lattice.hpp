// The lattice's geometry, its tables, and the error bounds that depend on it alone.
//
// Lengths are in units of sigma. With g(r) = exp(-r^2), an atom's field is g(|p - x|), scaled so
// that the sum over nodes x of two atoms' fields multiplied is nearly K(p, q). The proofs are in
// docs/bounds-lattice.md.
//
// Along each axis a cell has `nodes` nodes, at (j + 1/2) * spacing from its low corner. A box of
// level l is 2 / 2^l spacings wide. It reaches the `window` nodes nearest to the centre of the box
// of level 0 that holds it. A patch is all the nodes that a cell's boxes reach.
#pragma once

#include <cstddef>
#include <vector>

namespace kerneldist::ifgt {

constexpr std::size_t kLevels = 3;

class Lattice {
 public:
  // The least side of a cell for which a window can cut the field at `tail` of its norm.
  static double least_side(std::size_t dim, double tail);

  // The coarsest lattice on cells of side `side` with aliasing() and tail() no larger than asked,
  // or the finest that is of use in float64.
  Lattice(std::size_t dim, double side, double aliasing, double tail);

  [[nodiscard]] std::size_t dim() const { return dim_; }
  [[nodiscard]] std::size_t nodes() const { return nodes_; }
  [[nodiscard]] std::size_t window() const { return window_; }
  [[nodiscard]] double spacing() const { return spacing_; }
  [[nodiscard]] std::size_t patch_nodes() const { return nodes_ + window_ - 2; }
  [[nodiscard]] std::size_t boxes(std::size_t level) const { return nodes_ / 2 << level; }
  [[nodiscard]] double box_side(std::size_t level) const { return 2 * spacing_ / (1 << level); }

  // Where in the patch a box's window starts.
  static std::size_t window_start(std::size_t level, std::size_t box) { return box >> level << 1; }

  // Entry [k * table_stride() + j] is what the moment u^k gives node j of the box's window. Rows
  // are padded with zeros.
  [[nodiscard]] const double* table(std::size_t level, std::size_t box) const;
  [[nodiscard]] std::size_t table_stride() const { return table_stride_; }

  // The relative error in each K(p, q) from summing over nodes in place of integrating.
  [[nodiscard]] double aliasing() const;

  // The norm of a unit atom's field outside its window, and beyond a further cell's side.
  [[nodiscard]] double tail() const;
  [[nodiscard]] double far_tail() const;

  // The norm of what atoms in boxes of `level` lose to an expansion of `order`, given the sums
  // that LatticeLoops::locate returns.
  [[nodiscard]] double truncation(std::size_t level, std::size_t order, const double* radial) const;

  // The norm of the rounding error in a patch, for a unit of mass, when a moment is at most
  // `additions` additions deep.
  [[nodiscard]] double patch_rounding(std::size_t level, std::size_t order,
                                      std::size_t additions) const;

  // The distance by which rounding moves a unit atom, through its position and the spacing.
  [[nodiscard]] double displacement() const;

 private:
  void fill_tables();
  [[nodiscard]] double largest_offset_squared(std::size_t level) const;

  std::size_t dim_;
  double side_;
  std::size_t nodes_;
  double spacing_;
  std::size_t window_ = 2;
  std::size_t table_stride_ = 0;
  std::vector<double> tables_;
  double sampling_gain_ = 0;
};

}  // namespace kerneldist::ifgt
