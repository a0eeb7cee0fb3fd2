#include "ifgt/patch.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "ifgt/costs.hpp"
#include "simd/dispatch.hpp"

namespace kerneldist::ifgt {
namespace {

constexpr std::size_t padded(std::size_t size) { return ceil_div(size, kMaxLanes) * kMaxLanes; }

// An odd number of cache lines, so that rows at this stride spread over the cache's sets.
constexpr std::size_t staggered(std::size_t size) { return padded(size) | kMaxLanes; }

std::size_t power(std::size_t base, std::size_t exponent) {
  std::size_t result = 1;
  while (exponent-- > 0) result *= base;
  return result;
}

Buffer<double> zeros(std::size_t size) {
  Buffer<double> buffer(size);
  std::fill_n(buffer.data(), size, 0.0);
  return buffer;
}

}  // namespace

PatchMaker::PatchMaker(const Cells& cells, const Lattice& lattice)
    : cells_(cells),
      lattice_(lattice),
      loops_(simd::loops()),
      dim_(lattice.dim()),
      row_stride_(padded(lattice.nodes() - 2 + lattice.table_stride())),
      plane_stride_(staggered(row_stride_ * (dim_ > 1 ? lattice.patch_nodes() : 1))),
      plane_x_(lattice.patch_nodes()) {
  const std::size_t most = padded(simd::monomials(dim_, simd::kMaxLatticeOrder));
  const std::size_t z_degrees = dim_ == 3 ? simd::kMaxLatticeOrder : 1;
  moments_.reserve(simd::kMaxLatticeOrder * most);
  scratch_.reserve(most * simd::kMomentVectors * kMaxLanes);
  row_ = zeros(z_degrees * simd::kMaxLatticeOrder * row_stride_);
  plane_ = zeros(z_degrees * plane_stride_);
  patch_ = zeros((dim_ == 3 ? lattice.patch_nodes() : 1) * plane_stride_ + kMaxLanes);
}

double PatchMaker::load(std::size_t cell, std::size_t skip, std::size_t size, double rate) {
  const std::size_t channels = cells_.atoms().channels;
  const std::size_t arrays = dim_ + channels;
  const std::size_t stride = staggered(size + kMaxLanes);
  double* values = storage_.reserve(2 * arrays * stride);
  for (std::size_t k = 0; k < 2 * arrays; ++k)
    std::fill_n(values + k * stride + size, kMaxLanes, 0.0);
  loaded_ = {values, values + dim_ * stride, stride, size, dim_, channels};
  sorted_ = loaded_;
  sorted_.points += arrays * stride;
  sorted_.weights += arrays * stride;

  const double mass = dim_ == 3   ? gather<3>(cell, skip)
                      : dim_ == 2 ? gather<2>(cell, skip)
                                  : gather<1>(cell, skip);
  level_ = choose_level();
  std::array<double, simd::kRadialSums> radial{};
  loops_.lattice.locate(loaded_, static_cast<double>(1 << level_), lattice_.boxes(level_),
                        lattice_.box_side(level_), box_of_.reserve(stride), radial.data());
  order_ = 2;
  while (order_ < simd::kMaxLatticeOrder &&
         lattice_.truncation(level_, order_, radial.data()) > rate * mass) {
    ++order_;
  }
  sort_by_box();

  std::size_t fullest = 0;
  for (const Box& box : boxes_) fullest = std::max(fullest, box.size);
  const std::size_t additions =
      simd::kMomentVectors + 3 + ceil_div(fullest, simd::kMomentVectors * loops_.lanes);
  return lattice_.truncation(level_, order_, radial.data()) +
         mass * lattice_.patch_rounding(level_, order_, additions);
}

// Positions are taken from the cell's corner, in units of a box of level 0. Returns the mass.
template <std::size_t Dim>
double PatchMaker::gather(std::size_t cell, std::size_t skip) {
  constexpr std::size_t kAhead = 16;  // rows are scattered, so ask for them early
  const Atoms& atoms = cells_.atoms();
  const double scale = static_cast<double>(lattice_.boxes(0)) / cells_.side();
  std::array<double, Dim> corner{};
  for (std::size_t k = 0; k < Dim; ++k) {
    corner[k] = static_cast<double>(cells_.key(cell)[k]) * cells_.side();
  }
  const std::size_t stride = loaded_.stride;
  std::size_t at = 0;
  double mass = 0;
  const auto take = [&](const Cloud& cloud, std::size_t first, const std::uint16_t* rows,
                        std::size_t size) {
    const double* points = cloud.points + first * Dim;
    double* out = loaded_.points + at;
    const auto prefetch = [&](std::size_t i) {
      __builtin_prefetch(points + rows[i] * Dim);
      __builtin_prefetch(points + rows[i] * Dim + Dim - 1);
    };
    for (std::size_t i = 0; i < std::min(kAhead, size); ++i) prefetch(i);
    for (std::size_t i = 0; i < size; ++i) {
      if (i + kAhead < size) prefetch(i + kAhead);
      const double* point = points + rows[i] * Dim;
      for (std::size_t k = 0; k < Dim; ++k) out[k * stride + i] = (point[k] - corner[k]) * scale;
    }
    out = loaded_.weights + at;
    at += size;
    if (cloud.weights == nullptr) {
      std::fill_n(out, size, cloud.factor);
      mass += static_cast<double>(size) * std::abs(cloud.factor);
      return;
    }
    double added = 0;
    for (std::size_t i = 0; i < size; ++i) {
      for (std::size_t c = 0; c < atoms.channels; ++c) {
        out[c * stride + i] = atoms.weight(cloud, first + rows[i], c);
      }
      added += atoms.mass(cloud, first + rows[i]);
    }
    mass += added;
  };
  cells_.for_each(cell, skip, loaded_.size, take);
  return mass;
}

// Smaller boxes need fewer moments an atom, but each must be translated. So refine while they
// stay full, judging by how many boxes of level 0 a sample of the atoms occupies.
std::size_t PatchMaker::choose_level() {
  const std::size_t per_axis = lattice_.boxes(0);
  counts_.assign(power(per_axis, dim_), 0);
  std::size_t occupied = 0;
  for (std::size_t i = 0; i < loaded_.size; i += 32) {
    std::size_t box = 0;
    for (std::size_t k = 0; k < dim_; ++k) {
      const double t = loaded_.points[k * loaded_.stride + i];
      box = box * per_axis +
            static_cast<std::size_t>(std::fmin(std::fmax(t, 0), static_cast<double>(per_axis - 1)));
    }
    occupied += counts_[box]++ == 0 ? 1 : 0;
  }
  std::size_t level = 0;
  while (level + 1 < kLevels &&
         loaded_.size >= costs::kAtomsPerBox * (occupied << (dim_ * (level + 1))) &&
         2 * loaded_.size >= power(lattice_.boxes(level + 1), dim_)) {
    ++level;
  }
  return level;
}

void PatchMaker::sort_by_box() {
  const std::size_t size = loaded_.size;
  const std::size_t per_axis = lattice_.boxes(level_);
  counts_.assign(power(per_axis, dim_), 0);
  std::uint32_t* counts = counts_.data();
  std::int32_t* place = box_of_.data();
  for (std::size_t i = 0; i < size; ++i) ++counts[place[i]];
  boxes_.clear();
  std::uint32_t first = 0;
  for (std::uint32_t box = 0, n = static_cast<std::uint32_t>(per_axis); first < size; ++box) {
    const std::uint32_t count = counts[box];
    if (count == 0) continue;
    boxes_.push_back({box % n, box / n % n, box / n / n, first, count});
    counts[box] = first;
    first += count;
  }
  for (std::size_t i = 0; i < size; ++i) place[i] = static_cast<std::int32_t>(counts[place[i]]++);
  for (std::size_t k = 0; k < dim_ + loaded_.channels; ++k) {
    const double* from = loaded_.points + k * loaded_.stride;
    double* to = sorted_.points + k * sorted_.stride;
    for (std::size_t i = 0; i < size; ++i) to[place[i]] = from[i];
  }
}

Patch PatchMaker::make(std::size_t channel) {
  clear_patch();
  for (std::size_t i = 0; i < boxes_.size(); ++i) {
    const Box& box = boxes_[i];
    add_box(box, channel);
    const bool plane_ends = i + 1 == boxes_.size() || boxes_[i + 1].z != box.z;
    if (plane_ends || boxes_[i + 1].y != box.y) add_row(box.y);
    if (plane_ends) add_plane(box.z);
  }
  return {patch_.data(), row_stride_, plane_stride_, spans_};
}

// An axis that the data lacks has one node, and a table that is the number 1.
Span PatchMaker::reach(std::size_t axis, std::size_t box) const {
  if (axis >= dim_) return {0, 1};
  const std::size_t start = Lattice::window_start(level_, box);
  return {start, start + lattice_.window()};
}

Span PatchMaker::whole_vectors(const Span& span) const {
  const std::size_t mask = loops_.lanes - 1;
  return {span.begin & ~mask, (span.end + mask) & ~mask};
}

// Translates along x. Monomials of one degree share their range of powers of x.
void PatchMaker::add_box(const Box& box, std::size_t channel) {
  simd::CellAtoms atoms = sorted_;
  atoms.points += box.first;
  atoms.weights += channel * atoms.stride + box.first;
  atoms.size = box.size;
  const std::size_t stride = padded(simd::monomials(dim_, order_));
  loops_.lattice.moments(atoms, order_, moments_.data(), stride, scratch_.data());

  const Span x = reach(0, box.x);
  const double* table = lattice_.table(level_, box.x);
  const std::size_t columns = whole_vectors({0, x.size()}).end;
  std::size_t first = 0;
  for (std::size_t degree = 0; degree < (dim_ > 1 ? order_ : 1); ++degree) {
    const std::size_t count = dim_ == 3 ? degree + 1 : 1;
    loops_.lattice.add_product({&row_[degree * row_stride_ + x.begin], (order_ - 1) * row_stride_,
                                &moments_[first], stride, table, lattice_.table_stride(),
                                order_ - degree, count, columns});
    first += count;
  }
  row_x_.cover(x);
}

// Translates along y.
void PatchMaker::add_row(std::size_t y_box) {
  static constexpr double kOne = 1;
  const Span x = whole_vectors(row_x_);
  const Span y = reach(1, y_box);
  const double* table = dim_ > 1 ? lattice_.table(level_, y_box) : &kOne;
  for (std::size_t c = 0; c < (dim_ == 3 ? order_ : 1); ++c) {
    const std::size_t degrees = dim_ > 1 ? order_ - c : 1;
    double* row = &row_[c * order_ * row_stride_];
    loops_.lattice.add_product({&plane_[c * plane_stride_ + y.begin * row_stride_ + x.begin],
                                row_stride_, table, lattice_.table_stride(), row + x.begin,
                                row_stride_, degrees, y.size(), x.size()});
    std::fill_n(row, degrees * row_stride_, 0.0);
  }
  for (std::size_t j = y.begin; j < y.end; ++j) plane_x_[j].cover(x);
  plane_y_.cover(y);
  spans_[0].cover(row_x_);
  row_x_ = {};
}

// Translates along z.
void PatchMaker::add_plane(std::size_t z_box) {
  static constexpr double kOne = 1;
  const Span z = reach(2, z_box);
  const double* table = dim_ == 3 ? lattice_.table(level_, z_box) : &kOne;
  const std::size_t degrees = dim_ == 3 ? order_ : 1;
  for (std::size_t j = plane_y_.begin; j < plane_y_.end; ++j) {
    const Span x = std::exchange(plane_x_[j], {});
    if (x.size() == 0) continue;
    const std::size_t at = j * row_stride_ + x.begin;
    loops_.lattice.add_product({&patch_[z.begin * plane_stride_ + at], plane_stride_, table,
                                lattice_.table_stride(), &plane_[at], plane_stride_, degrees,
                                z.size(), x.size()});
  }
  for (std::size_t c = 0; c < degrees; ++c) {
    std::fill_n(&plane_[c * plane_stride_ + plane_y_.begin * row_stride_],
                plane_y_.size() * row_stride_, 0.0);
  }
  spans_[1].cover(plane_y_);
  spans_[2].cover(z);
  plane_y_ = {};
}

void PatchMaker::clear_patch() {
  for (std::size_t z = spans_[2].begin; z < spans_[2].end; ++z) {
    std::fill_n(&patch_[z * plane_stride_ + spans_[1].begin * row_stride_],
                spans_[1].size() * row_stride_, 0.0);
  }
  spans_ = {};
}

}  // namespace kerneldist::ifgt
