// Elementary functions on vectors of either precision. Errors are in units in the last place,
// over all finite arguments unless stated; tests/backends/test_maths.py holds each to its figure.
#pragma once

#include "polynomials.h"
#include "simd.h"

namespace fastrare::FASTRARE_ISA {

template <class V> using Fits = Polynomials<Scalar<V>>;

// Adding this rounds a small number to an integer, which the low bits of the sum then hold.
template <class V> constexpr double kRounder = 1.5 * double(uint64_t(1) << Format<V>::kMantissa);
template <class V> constexpr double kLn2High = kSingle<V> ? 0x1.62e4p-1 : 0x1.62e42feep-1;
template <class V>
constexpr double kLn2Low = kSingle<V> ? 1.4286068203094173e-06 : 1.9082149292705877e-10;
constexpr double kPi = 3.141592653589793, kSqrtHalf = 0.7071067811865476;

// Exact.
template <class V> FASTRARE_INLINE V rint(V x) {
  const V big = splat<V>(kRounder<V> / 1.5), size = abs(x);
  return size < big ? flip((size + big) - big, x) : x;
}

// Exact.
template <class V> FASTRARE_INLINE V floor(V x) {
  const V near = rint(x);
  return near > x ? near - 1 : near;
}

// 2^k, for a whole k within the range of normal numbers.
template <class V> FASTRARE_INLINE V power_of_two(V k) {
  return (V)(bits(k + splat<V>(kRounder<V> + Format<V>::kBias)) << Format<V>::kMantissa);
}

// Returns p and sets k so that exp(x + small) = 2^k (1 + p).
template <class V> FASTRARE_INLINE V reduce_exp(V x, V small, V& k) {
  k = fma(x, splat<V>(1.4426950408889634), splat<V>(kRounder<V>)) - splat<V>(kRounder<V>);
  const V r = fma(k, splat<V>(-kLn2High<V>), x) + fma(k, splat<V>(-kLn2Low<V>), small);
  return fma(r * r, horner(r, Fits<V>::kExp), r);
}

template <class V> constexpr double kExpRange = kSingle<V> ? 87 : 708;

// Each `_near` function has no branch, and holds within its range only.
template <class V> FASTRARE_INLINE V exp_near(V x, V small = V{}) {
  V k;
  const V p = reduce_exp(x, small, k);
  return (p + 1) * power_of_two(k);
}

// 2 ULP. `small` carries digits of the argument that x cannot hold.
template <class V> FASTRARE_INLINE V exp(V x, V small = V{}) {
  if (__builtin_expect(!any(abs(x) > splat<V>(kExpRange<V>)), 1)) return exp_near(x, small);
  constexpr double kBeyond = kSingle<V> ? 110 : 750;
  V k;
  // Two factors let the result overflow, or fade through the subnormals, by itself.
  const V p = reduce_exp(at_least(at_most(x, kBeyond), -kBeyond), small, k);
  const V half = rint(k * splat<V>(0.5));
  return (p + 1) * power_of_two(half) * power_of_two(k - half);
}

// 3 ULP.
template <class V> FASTRARE_INLINE V expm1(V x) {
  V k;
  const V p = reduce_exp(at_least(at_most(x, 50), -50), V{}, k), scale = power_of_two(k);
  const V result = fma(scale, p, scale - 1);
  return any(x > 50) ? (x > 50 ? exp(x) : result) : result;
}

// For positive normal numbers only.
template <class V> FASTRARE_INLINE V log_normal(V x) {
  constexpr int kMantissa = Format<V>::kMantissa;
  const Bits<V> low = bits(splat<V>(kSqrtHalf)), moved = bits(x) + (bits(splat<V>(1)) - low);
  const V k = (V)((moved >> kMantissa) | bits(splat<V>(kRounder<V>))) -
              splat<V>(kRounder<V> + Format<V>::kBias);
  const V f = (V)((moved & ((Word<V>(1) << kMantissa) - 1)) + low) - 1;
  // log(1 + f) = 2 atanh(s), and 2 s = f - s f.
  const V s = f / (f + 2), s2 = s * s;
  const V rest = fma(s2 + s2, horner(s2, Fits<V>::kAtanh), -f);
  return fma(k, splat<V>(kLn2High<V>), f + fma(s, rest, k * splat<V>(kLn2Low<V>)));
}

// 2 ULP.
template <class V> FASTRARE_INLINE V log(V x) {
  const V least = splat<V>(kSingle<V> ? 0x1p-126 : 0x1p-1022);
  if (__builtin_expect(!any(~((x >= least) & (x < splat<V>(kInfinity)))), 1)) return log_normal(x);
  const V lift = x < least ? splat<V>(0x1p60) : splat<V>(1);
  const V y = log_normal(x * lift) - (x < least ? splat<V>(41.58883083359672) : V{});
  const V edge = x == 0 ? splat<V>(-kInfinity) : x < 0 ? splat<V>(kNan) : x;
  return ((x > 0) & (x < splat<V>(kInfinity))) ? y : edge;
}

// 3 ULP.
template <class V> FASTRARE_INLINE V log1p(V x) {
  const V sum = x + 1, lost = (x - (sum - 1)) / sum;
  return log(sum) + (lost == lost ? lost : V{});
}

// sin(x - k pi), negated where the lowest bit of `parity` is set.
template <class V> FASTRARE_INLINE V sin_reduced(V x, V k, V parity) {
  // Pieces of pi short enough for their products with k to be exact.
  constexpr double kPieces[2][4] = {
      {0x1.921fb54p+1, 0x1.10b4611p-29, 0x1.4c4c662p-58, 0x1.1701b839a252p-87},
      {0x1.92p+1, 0x1.fb4p-11, 0x1.444p-23, 0x1.68c234p-38}};
  FASTRARE_UNROLL
  for (const double piece : kPieces[kSingle<V>]) x = fma(k, splat<V>(-piece), x);
  const V x2 = x * x, y = fma(x * x2, horner(x2, Fits<V>::kSin), x);
  return (V)(bits(y) ^ (bits(parity) << (8 * sizeof(Word<V>) - 1)));
}

template <class V> constexpr double kSinRange = kSingle<V> ? 3000 : 1e6;

template <class V> FASTRARE_INLINE V sin_near(V x) {
  const V n = fma(x, splat<V>(1 / kPi), splat<V>(kRounder<V>));
  return sin_reduced(x, n - splat<V>(kRounder<V>), n);
}

template <class V> FASTRARE_INLINE V cos_near(V x) {
  const V n = fma(x, splat<V>(1 / kPi), splat<V>(0.5)) + splat<V>(kRounder<V>);
  return sin_reduced(x, (n - splat<V>(kRounder<V>)) - splat<V>(0.5), n);
}

// 4 ULP. Beyond kSinRange the C library takes over.
template <class V> FASTRARE_INLINE V sin(V x) {
  const auto far = abs(x) > splat<V>(kSinRange<V>);
  return far ? each_lane(x, [](double lane) { return __builtin_sin(lane); }) : sin_near(x);
}

// 4 ULP.
template <class V> FASTRARE_INLINE V cos(V x) {
  const auto far = abs(x) > splat<V>(kSinRange<V>);
  return far ? each_lane(x, [](double lane) { return __builtin_cos(lane); }) : cos_near(x);
}

// 4 ULP.
template <class V> FASTRARE_INLINE V atan(V x) {
  const V a = abs(x), one = splat<V>(1);
  const auto large = a > splat<V>(2.414213562373095), middle = a > splat<V>(0.41421356237309503);
  const V t = (large ? -one : middle ? a - one : a) / (large ? a : middle ? a + one : one);
  const V base = large ? splat<V>(kPi / 2) : middle ? splat<V>(kPi / 4) : V{};
  return flip(base + fma(t * t * t, horner(t * t, Fits<V>::kAtan), t), x);
}

// 4 ULP.
template <class V> FASTRARE_INLINE V tanh(V x) {
  const V e = expm1(2 * at_most(abs(x), 20));
  return flip(e / (e + 2), x);
}

// 4 ULP.
template <class V> FASTRARE_INLINE V expit(V x) {
  const V e = exp(-abs(x));
  return (x > 0 ? splat<V>(1) : e) / (e + 1);
}

// Float64: the C library's. Float32: 4 + 3 |y log x| ULP.
template <class V> FASTRARE_INLINE V pow(V x, V y) {
  const V top = splat<V>(kInfinity);
  if (kSingle<V> && !any(~((x > 0) & (x < top) & (abs(y) < top)))) return exp(y * log(x));
  return each_lane(x, y, [](double a, double b) { return __builtin_pow(a, b); });
}

}  // namespace fastrare::FASTRARE_ISA
