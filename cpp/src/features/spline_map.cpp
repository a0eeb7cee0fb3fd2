#include "kerneldist/spline_map.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>

#include "kerneldist/buffer.hpp"
#include "kerneldist/parallel.hpp"
#include "kerneldist/tile.hpp"
#include "simd/dispatch.hpp"

namespace kerneldist::features {
namespace {

using std::size_t;

constexpr size_t kRound = 4096;  // atoms that are sorted together

// The nodes that a cloud reaches.
struct Reach {
  std::array<size_t, 3> first{};
  std::array<size_t, 3> count{1, 1, 1};
};

Reach reach_of(const Cloud& cloud, size_t dim, const std::array<SplineMap::Axis, 3>& axes) {
  Reach reach;
  for (size_t k = 0; k < dim; ++k) {
    const auto end = static_cast<double>(axes[k].nodes - SplineMap::kOrder + 1);
    double low = end;
    double high = 0;
    for (size_t row = 0; row < cloud.size; ++row) {
      const double u = cloud.points[row * dim + k];
      if (!(u >= 0 && u < end)) throw std::invalid_argument("an atom lies outside the grid");
      low = std::min(low, u);
      high = std::max(high, u);
    }
    reach.first[k] = static_cast<size_t>(low);
    reach.count[k] = static_cast<size_t>(high) - reach.first[k] + SplineMap::kOrder;
  }
  return reach;
}

// Atoms go in the order of their rows of the grid, which then stay in the cache.
void spread(const Atoms& atoms, size_t channel, const Reach& reach, const simd::SplineGrid& grid) {
  const Cloud& cloud = atoms.clouds[0];
  const size_t dim = atoms.dim;
  std::vector<simd::SplineAtom> batch(std::min(cloud.size, kRound));
  std::vector<size_t> places;
  for (size_t begin = 0; begin < cloud.size; begin += kRound) {
    const size_t end = std::min(begin + kRound, cloud.size);
    const auto node = [&](size_t row, size_t k) -> size_t {
      return k < dim ? static_cast<size_t>(static_cast<int>(cloud.points[row * dim + k])) -
                           reach.first[k]
                     : 0;
    };
    const auto line = [&](size_t row) { return node(row, 2) * reach.count[1] + node(row, 1); };
    places.assign(reach.count[1] * reach.count[2] + 1, 0);
    for (size_t row = begin; row < end; ++row) ++places[line(row) + 1];
    std::partial_sum(places.begin(), places.end(), places.begin());
    for (size_t row = begin; row < end; ++row) {
      simd::SplineAtom& atom = batch[places[line(row)]++];
      atom.offset = line(row) * grid.row + node(row, 0);
      atom.weight = atoms.weight(cloud, row, channel);
      for (size_t k = 0; k < dim; ++k) {
        atom.fractions[k] =
            cloud.points[row * dim + k] - static_cast<int>(cloud.points[row * dim + k]);
      }
    }
    simd::loops().products.add_splines(grid, batch.data(), end - begin);
    checkpoint();
  }
}

}  // namespace

SplineMap::SplineMap(std::vector<Axis> axes, std::vector<double> pieces,
                     std::vector<std::uint32_t> order, size_t kept)
    : dim_(axes.size()), pieces_(std::move(pieces)), order_(std::move(order)), kept_(kept) {
  bool valid = dim_ >= 1 && dim_ <= 3 && pieces_.size() == kOrder * kOrder && kept <= order_.size();
  size_t modes = 1;
  for (size_t k = 0; valid && k < dim_; ++k) {
    axes_[k] = std::move(axes[k]);
    valid = axes_[k].nodes >= kOrder && axes_[k].nodes <= 1024 && axes_[k].modes <= 1024;
    modes *= axes_[k].modes;
  }
  const auto listed = [&](std::uint32_t mode) { return mode < modes; };
  if (!valid || axes_[0].modes % kMaxLanes != 0 ||
      !std::all_of(order_.begin(), order_.end(), listed)) {
    throw std::invalid_argument("the spline map's sizes do not agree");
  }
}

double SplineMap::embed(const Atoms& atoms, double* out) const {
  if (atoms.dim != dim_ || atoms.clouds.size() != 1 || atoms.size() == 0) {
    throw std::invalid_argument("features take one cloud of their own dimension");
  }
  const simd::Loops& loops = simd::loops();
  const Reach reach = reach_of(atoms.clouds[0], dim_, axes_);
  const auto [nx, ny, nz] = reach.count;
  const size_t mx = axes_[0].modes;
  const size_t my = axes_[1].modes;
  const size_t mz = axes_[2].modes;
  const auto rows_of = [&](size_t k) { return &axes_[k].matrix[reach.first[k] * axes_[k].modes]; };

  // The grid's memory holds the modes in the end.
  Buffer<double> values(std::max(nx * ny * nz, mx * my * mz));
  Buffer<double> over_x(ny * mx);
  Buffer<double> over_y(nz * my * mx);
  double rest = 0;
  for (size_t channel = 0; channel < atoms.channels; ++channel, out += kept_) {
    std::fill_n(values.data(), nx * ny * nz, 0.0);
    spread(atoms, channel, reach, {values.data(), nx, nx * ny, dim_, pieces_.data()});
    for (size_t z = 0; z < nz; ++z) {
      loops.products.multiply(
          {over_x.data(), mx, &values[z * nx * ny], nx, rows_of(0), mx, nx, ny, mx, true});
      loops.lattice.add_product(
          {&over_y[z * my * mx], mx, rows_of(1), my, over_x.data(), mx, ny, my, mx, true});
    }
    loops.lattice.add_product(
        {values.data(), my * mx, rows_of(2), mz, over_y.data(), my * mx, nz, mz, my * mx, true});
    for (size_t i = 0; i < kept_; ++i) out[i] = values[order_[i]];
    for (size_t i = kept_; i < order_.size(); ++i) rest += values[order_[i]] * values[order_[i]];
  }
  return rest;
}

}  // namespace kerneldist::features
