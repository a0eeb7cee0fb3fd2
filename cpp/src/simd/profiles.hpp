// The radial kernels. To add one, write its struct and list it in Profiles, at the end.
//
// A profile is a function of x = r / width, with |K| <= 1. The loops pass it s = kScale * x^2.
//   kSensitivity  bounds |s dK/ds|: what a relative error in s does to K.
//   kRoundings    bounds the absolute error of value() for an exact s, in units of u.
#pragma once

#include "simd/exp.hpp"

namespace kerneldist::simd {
namespace {

// The square root, to a relative 2u or an absolute 2^-500. Arguments above 2^1000 count as that.
KD_INLINE Vec root(Vec s) {
  s = min(s, splat(0x1p1000));
#if KD_LANES == 8
  // The instruction takes longer than all the rest of a pair. From 14 bits, one coupled Newton step
  // leaves an error of 2^-27.4 in both g and h, and the last step 0.7u before its own rounding.
  s = max(s, splat(0x1p-1000));
  const Vec estimate = _mm512_maskz_rsqrt14_pd(0xff, s);
  Vec g = s * estimate;
  Vec h = 0.5 * estimate;
  const Vec residual = _mm512_fnmadd_pd(g, h, splat(0.5));
  g = _mm512_fmadd_pd(g, residual, g);
  h = _mm512_fmadd_pd(h, residual, h);
  return _mm512_fmadd_pd(_mm512_fnmadd_pd(g, g, s), h, g);
#else
  return sqrt(s);
#endif
}

struct Continuous {
  static constexpr double kScale = 1;
  static constexpr bool kJumps = false;
};

// exp(-x^2 / 2)
struct Gaussian : Continuous {
  static constexpr const char* kName = "gaussian";
  static constexpr double kScale = -kLog2E / 2;
  static constexpr double kSensitivity = 0.368;  // t exp(-t) <= 1/e
  static constexpr double kRoundings = kExpRoundings;
  static KD_INLINE Vec value(Vec s) { return exp2(s); }
};

// exp(-x)
struct Laplace : Continuous {
  static constexpr const char* kName = "laplace";
  static constexpr double kScale = 0x1.0a6a4c7c29f9ap+1;   // log2(e)^2
  static constexpr double kSensitivity = 0.184;            // x exp(-x) / 2
  static constexpr double kRoundings = kExpRoundings + 1;  // the root: 2u x exp(-x)
  static KD_INLINE Vec value(Vec s) { return exp2(-root(s)); }
};

// 1 / (1 + x^2)
struct Cauchy : Continuous {
  static constexpr const char* kName = "cauchy";
  static constexpr double kSensitivity = 0.25;  // s / (1 + s)^2
  static constexpr double kRoundings = 2;
  static KD_INLINE Vec value(Vec s) { return 1 / (1 + s); }
};

// Beyond t = 600, both Matern kernels are below 1e-250.
constexpr double kMaternReach = 600;

// (1 + t) exp(-t), with t = sqrt(3) x
struct Matern32 : Continuous {
  static constexpr const char* kName = "matern32";
  static constexpr double kScale = 3;
  static constexpr double kSensitivity = 0.271;  // t^2 exp(-t) / 2
  // The root 2u * 0.55, the exponent 2u t K <= 1.7u, a sum and a product.
  static constexpr double kRoundings = kExpRoundings + 5;
  static KD_INLINE Vec value(Vec s) {
    const Vec t = min(root(s), splat(kMaternReach));
    return (1 + t) * exp2(t * -kLog2E);
  }
};

// (1 + t + t^2 / 3) exp(-t), with t = sqrt(5) x
struct Matern52 : Continuous {
  static constexpr const char* kName = "matern52";
  static constexpr double kScale = 5;
  static constexpr double kSensitivity = 0.303;  // t^2 (1 + t) exp(-t) / 6
  // The root 2u * 0.61, the exponent 2u t K <= 2.4u, the polynomial 5u and a product.
  static constexpr double kRoundings = kExpRoundings + 10;
  static KD_INLINE Vec value(Vec s) {
    const Vec t = min(root(s), splat(kMaternReach));
    return (1 + t * (1 + t * (1.0 / 3))) * exp2(t * -kLog2E);
  }
};

// -x. The caller picks a width that no distance exceeds.
struct Energy : Continuous {
  static constexpr const char* kName = "energy";
  static constexpr double kSensitivity = 0.5;
  static constexpr double kRoundings = 2;
  static KD_INLINE Vec value(Vec s) { return -root(s); }
};

// max(0, 1 - x)
struct Triangle : Continuous {
  static constexpr const char* kName = "triangle";
  static constexpr double kSensitivity = 0.5;
  static constexpr double kRoundings = 3;
  static KD_INLINE Vec value(Vec s) { return max(1 - root(s), Vec{}); }
};

// max(0, 1 - x^2)
struct Epanechnikov : Continuous {
  static constexpr const char* kName = "epanechnikov";
  static constexpr double kSensitivity = 1;
  static constexpr double kRoundings = 1;
  static KD_INLINE Vec value(Vec s) { return max(1 - s, Vec{}); }
};

// 1 where x <= 1. It jumps at x = 1, so pairs within rounding of that are decided exactly.
struct Ball {
  static constexpr const char* kName = "ball";
  static constexpr double kScale = 1;
  static constexpr bool kJumps = true;
  static constexpr double kSensitivity = 0;
  static constexpr double kRoundings = 0;
  static KD_INLINE Vec value(Vec s) { return s <= 1 ? splat(1) : Vec{}; }
};

template <class... Profile>
struct ProfileList {};

using Profiles = ProfileList<Gaussian, Laplace, Cauchy, Matern32, Matern52, Energy, Triangle,
                             Epanechnikov, Ball>;

}  // namespace
}  // namespace kerneldist::simd
