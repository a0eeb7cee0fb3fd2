// Chooses the hot loops at run time.
#pragma once

#include <string>
#include <vector>

#include "simd/loops.hpp"

namespace kerneldist::simd {

// The levels that this processor runs, slowest first.
std::vector<std::string> levels();

// Forces one of levels(). Call it only while no work is running.
void select(const std::string& level);

// The forced level's loops, or else the fastest.
const Loops& loops();

}  // namespace kerneldist::simd
