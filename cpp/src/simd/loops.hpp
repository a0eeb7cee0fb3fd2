// The hot loops, as a table of functions for each instruction set.
//
// loops.cpp is compiled once a level. The linker keeps one copy of any shared inline function, and
// it might keep the AVX-512 one, so that file and all it includes use only plain structs, functions
// of internal linkage and no templates of the standard library.
#pragma once

#include <cstddef>

#include "kerneldist/tile.hpp"
#include "simd/lattice_loops.hpp"

namespace kerneldist::simd {

// Relative error of the vector exp2 on [kExpFloor, 0], in units of u. Below, it gives 2^kExpFloor.
constexpr double kExpRoundings = 10;
constexpr double kExpFloor = -900;

// The largest tiles that pair_sum takes. They bound the length of its chains of additions.
constexpr std::size_t kTileRows = 64;
constexpr std::size_t kTileColumns = 256;

struct Loops {
  const char* name;
  std::size_t lanes;

  // out[i] = 2^in[i].
  void (*exp2)(const double* in, double* out, std::size_t size);

  // Lowers low[k] and raises high[k] to take in each row of (size, dim) points. Returns whether
  // all of them are finite.
  bool (*extend_box)(const double* points, std::size_t size, std::size_t dim, double* low,
                     double* high);

  // sum_ij <w_i, w_j> 2^(rate |p_i - p_j|^2).
  double (*pair_sum)(const Tile& rows, const Tile& columns, std::size_t dim, std::size_t channels,
                     double rate);

  LatticeLoops lattice;
};

extern const Loops baseline;
#ifdef __x86_64__
extern const Loops avx2;
extern const Loops avx512;
#endif

}  // namespace kerneldist::simd
