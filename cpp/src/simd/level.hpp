// For the sources that are compiled once a level, with KD_LEVEL naming it and KD_LANES the vector's
// width. Each defines one table, and loops.cpp ties them into that level's Loops.
#pragma once

#include "simd/loops.hpp"

#define KD_JOIN(topic, level) topic##_##level
#define KD_EXPAND(topic, level) KD_JOIN(topic, level)
#define KD_TABLE(topic) KD_EXPAND(topic, KD_LEVEL)

namespace kerneldist::simd {

extern const ClusterLoops KD_TABLE(cluster);
extern const FourierLoops KD_TABLE(fourier);
extern const GramLoops KD_TABLE(gram);
extern const LabelLoops KD_TABLE(label);
extern const TransformLoops KD_TABLE(transform);

}  // namespace kerneldist::simd
