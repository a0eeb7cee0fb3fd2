#include "ifgt/cells.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "simd/dispatch.hpp"

namespace kerneldist::ifgt {
namespace {

constexpr std::size_t kChunk = 1 << 16;  // what a 16-bit offset reaches

Key operator+(const Key& a, const Key& b) { return {a[0] + b[0], a[1] + b[1], a[2] + b[2]}; }

bool by_key(const Segment& a, const Segment& b) { return a.key < b.key; }

// Numbers the keys of one chunk as they appear, by open addressing.
template <std::size_t Dim>
class KeyNumbers {
 public:
  KeyNumbers() { rebuild(6); }

  std::uint16_t operator()(const std::int64_t* key) {
    Slot* slot = &find(key);
    if (slot->number < 0) slot = &insert(key);
    return static_cast<std::uint16_t>(slot->number);
  }

  [[nodiscard]] const std::vector<Key>& keys() const { return keys_; }

 private:
  struct Slot {
    std::array<std::int64_t, Dim> key{};
    std::int64_t number = -1;
  };

  Slot& find(const std::int64_t* key) {
    constexpr std::array<std::uint64_t, 3> kOdd = {0x9e3779b97f4a7c15, 0xc2b2ae3d27d4eb4f,
                                                   0x165667b19e3779f9};
    std::uint64_t hash = 0;
    for (std::size_t k = 0; k < Dim; ++k) hash += static_cast<std::uint64_t>(key[k]) * kOdd[k];
    for (std::size_t at = hash >> (64 - bits_);; at = (at + 1) & (slots_.size() - 1)) {
      Slot& slot = slots_[at];
      std::int64_t differs = 0;
      for (std::size_t k = 0; k < Dim; ++k) differs |= slot.key[k] ^ key[k];
      if (differs == 0 || slot.number < 0) return slot;
    }
  }

  __attribute__((noinline)) Slot& insert(const std::int64_t* key) {
    std::copy_n(key, Dim, keys_.emplace_back().begin());
    // A sparse table makes the first probe predictable; a large one is kept denser, for the cache.
    if (keys_.size() * (bits_ < 14 ? 8 : 2) > slots_.size()) {
      rebuild(bits_ + 2);
    } else {
      place(keys_.size() - 1);
    }
    return find(key);
  }

  void place(std::size_t number) {
    Slot& slot = find(keys_[number].data());
    std::copy_n(keys_[number].begin(), Dim, slot.key.begin());
    slot.number = static_cast<std::int64_t>(number);
  }

  void rebuild(unsigned bits) {
    bits_ = bits;
    slots_.assign(std::size_t{1} << bits, Slot{});
    for (std::size_t number = 0; number < keys_.size(); ++number) place(number);
  }

  unsigned bits_ = 0;
  std::vector<Slot> slots_;
  std::vector<Key> keys_;
};

// A counting sort of one chunk. Writes its offsets, and returns its segments in the order of keys.
template <std::size_t Dim>
std::vector<Segment> sort_chunk(const Chunk& chunk, std::uint32_t chunk_number, double side,
                                std::uint16_t* offsets) {
  constexpr std::size_t kBatch = 32;
  const double* points = chunk.cloud->points + chunk.first_row * Dim;
  const auto cell_numbers = simd::loops().lattice.cell_numbers;
  KeyNumbers<Dim> numbers;
  Buffer<std::uint16_t> number_of(chunk.size);
  std::array<std::int64_t, kBatch * Dim> keys{};
  for (std::size_t first = 0; first < chunk.size; first += kBatch) {
    const std::size_t size = std::min(kBatch, chunk.size - first);
    cell_numbers(points + first * Dim, size * Dim, side, keys.data());
    for (std::size_t i = 0; i < size; ++i) {
      __builtin_prefetch(points + std::min(first + i + 4 * kBatch, chunk.size) * Dim);
      number_of[first + i] = numbers(&keys[i * Dim]);
    }
  }

  std::vector<std::uint32_t> next(numbers.keys().size());
  for (std::size_t i = 0; i < chunk.size; ++i) ++next[number_of[i]];
  std::vector<Segment> segments;
  segments.reserve(next.size());
  std::uint32_t begin = 0;
  for (std::size_t number = 0; number < next.size(); ++number) {
    const std::uint32_t end = begin + next[number];
    segments.push_back({numbers.keys()[number], chunk_number, static_cast<std::uint16_t>(begin),
                        static_cast<std::uint16_t>(end - 1)});
    next[number] = begin;
    begin = end;
  }
  for (std::size_t i = 0; i < chunk.size; ++i) {
    offsets[next[number_of[i]]++] = static_cast<std::uint16_t>(i);
  }
  std::sort(segments.begin(), segments.end(), by_key);
  return segments;
}

// Stable, so that a cell's segments stay in the order of their chunks.
std::vector<Segment> merged(std::vector<std::vector<Segment>> lists, Context& context) {
  for (std::size_t step = 1; step < lists.size(); step *= 2) {
    parallel_for(context, ceil_div(lists.size() - step, 2 * step), [&](std::size_t i, std::size_t) {
      const std::vector<Segment> a = std::move(lists[2 * i * step]);
      const std::vector<Segment> b = std::move(lists[2 * i * step + step]);
      std::vector<Segment> both;
      both.reserve(a.size() + b.size());
      std::merge(a.begin(), a.end(), b.begin(), b.end(), std::back_inserter(both), by_key);
      lists[2 * i * step] = std::move(both);
    });
  }
  return lists.empty() ? std::vector<Segment>() : std::move(lists[0]);
}

}  // namespace

double Cells::side_for(double width) {
  const int exponent = std::ilogb(width) - 4;
  return std::ldexp(std::ceil(std::ldexp(width, -exponent)), exponent);
}

Cells::Cells(const Atoms& atoms, double side, Context& context)
    : atoms_(atoms), side_(side), offsets_(atoms.size()) {
  std::size_t offset = 0;
  for (const Cloud& cloud : atoms.clouds) {
    for (std::size_t row = 0; row < cloud.size; row += kChunk) {
      chunks_.push_back({&cloud, row, std::min(kChunk, cloud.size - row), offset + row});
    }
    offset += cloud.size;
  }
  const auto sort = std::array{sort_chunk<1>, sort_chunk<2>, sort_chunk<3>}.at(atoms.dim - 1);
  std::vector<std::vector<Segment>> lists(chunks_.size());
  parallel_for(context, chunks_.size(), [&](std::size_t i, std::size_t) {
    const Chunk& chunk = chunks_[i];
    lists[i] = sort(chunk, static_cast<std::uint32_t>(i), side, &offsets_[chunk.first_offset]);
  });
  segments_ = merged(std::move(lists), context);
  list_cells(context);
}

void Cells::list_cells(Context& context) {
  for (std::size_t i = 0; i < segments_.size(); ++i) {
    if (i == 0 || by_key(segments_[i - 1], segments_[i])) cells_.push_back({i, 0, 0});
    cells_.back().size += segments_[i].size();
  }
  constexpr std::size_t kGroup = 64;
  parallel_for(context, ceil_div(count(), kGroup), [&](std::size_t group, std::size_t) {
    for (std::size_t i = group * kGroup; i < std::min(count(), (group + 1) * kGroup); ++i) {
      double mass = 0;
      for_each(
          i, 0, cells_[i].size,
          [&](const Cloud& cloud, std::size_t first, const std::uint16_t* rows, std::size_t n) {
            if (cloud.weights == nullptr) {
              mass += static_cast<double>(n) * std::abs(cloud.factor);
              return;
            }
            for (std::size_t j = 0; j < n; ++j) mass += atoms_.mass(cloud, first + rows[j]);
          });
      cells_[i].mass = mass;
    }
  });
}

bool Cells::remote(std::size_t cell) const {
  const Key& numbers = key(cell);
  return std::any_of(numbers.begin(), numbers.end(),
                     [](std::int64_t number) { return std::abs(number) >= simd::kMaxCell; });
}

std::size_t Cells::lower_bound(const Key& key) const {
  const auto found = std::partition_point(cells_.begin(), cells_.end(), [&](const Cell& cell) {
    return segments_[cell.first_segment].key < key;
  });
  return static_cast<std::size_t>(found - cells_.begin());
}

Neighbours::Neighbours(const Cells& cells, std::size_t first_cell) : cells_(cells) {
  const std::size_t dim = cells.atoms().dim;
  const std::int64_t count = std::array{1, 3, 9}.at(dim - 1);
  for (std::int64_t run = 0; run < count; ++run) {
    Key step{};
    step[dim - 1] = -1;
    if (dim >= 2) step[dim - 2] = run % 3 - 1;
    if (dim == 3) step[0] = run / 3 - 1;
    runs_.push_back({step, cells.lower_bound(cells.key(first_cell) + step)});
  }
}

const std::vector<std::size_t>& Neighbours::of(std::size_t cell) {
  found_.clear();
  const std::size_t count = cells_.count();
  for (Run& run : runs_) {
    Key key = cells_.key(cell) + run.step;
    while (run.cursor < count && cells_.key(run.cursor) < key) ++run.cursor;
    key[cells_.atoms().dim - 1] += 3;
    for (std::size_t i = run.cursor; i < count && cells_.key(i) < key; ++i) found_.push_back(i);
  }
  return found_;
}

}  // namespace kerneldist::ifgt
