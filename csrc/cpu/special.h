// The normal distribution's functions, accurate far into both tails, and the gamma function's.
#pragma once

#include <math.h>

#include "elementary.h"

namespace fastrare::FASTRARE_ISA {

// exp(x^2) erfc(x), for x >= 0.
template <class V> FASTRARE_INLINE V erfcx(V x) {
  x = at_most(x, kSingle<V> ? 1e30 : 1e300);
  return horner((x - 3) / (x + 3), Fits<V>::kErfcx) / fma(x, splat<V>(2), splat<V>(1));
}

// exp(-factor x^2) for x >= 0 and a factor of 1 or 1/2. A rounded square would cost x^2 ULP.
template <class V> FASTRARE_INLINE V gaussian(V x, double factor) {
  x = at_most(x, 40);
  const V head = (V)(bits(x) & ~((Word<V>(1) << (Format<V>::kMantissa / 2 + 1)) - 1));
  const V scale = splat<V>(-factor);
  return exp(scale * head * head, scale * (x - head) * (x + head));
}

// The functions below take a tile, in short passes: the processor cannot overlap one long chain of
// dependent steps with the next. `to` may be `x`.
#define FASTRARE_ON_TILE(name) \
  template <class V> static __attribute__((noinline)) void name(V* to, const V* x)

template <class V, class F> FASTRARE_INLINE void pass(V* to, F f) {
  for (int i = 0; i < kVectors<V>; ++i) to[i] = f(i);
}

// 8 ULP.
FASTRARE_ON_TILE(erfc) {
  V tail[kVectors<V>];
  pass(tail, [&](int i) { return erfcx(abs(x[i])); });
  pass(tail, [&](int i) { return gaussian(abs(x[i]), 1) * tail[i]; });
  pass(to, [&](int i) { return x[i] < 0 ? 2 - tail[i] : tail[i]; });
}

// 4 ULP.
FASTRARE_ON_TILE(erf) {
  V tail[kVectors<V>];
  pass(tail, [&](int i) { return abs(x[i]); });
  erfc(tail, tail);
  pass(to, [&](int i) {
    const V near = at_most(abs(x[i]), 1);
    return flip(near < 1 ? near * horner(near * near, Fits<V>::kErf) : 1 - tail[i], x[i]);
  });
}

// The probability beyond |x|, and its ratio to exp(-x^2 / 2).
template <class V> FASTRARE_INLINE void normal_tail(const V* x, V* tail, V* ratio) {
  pass(ratio, [&](int i) { return erfcx(abs(x[i]) * splat<V>(kSqrtHalf)) * splat<V>(0.5); });
  pass(tail, [&](int i) { return gaussian(abs(x[i]), 0.5) * ratio[i]; });
}

// 8 ULP.
FASTRARE_ON_TILE(ndtr) {
  V tail[kVectors<V>];
  normal_tail(x, tail, tail);
  pass(to, [&](int i) { return x[i] > 0 ? 1 - tail[i] : tail[i]; });
}

// 10 ULP.
FASTRARE_ON_TILE(log_ndtr) {
  V tail[kVectors<V>], ratio[kVectors<V>];
  normal_tail(x, tail, ratio);
  pass(ratio, [&](int i) { return log(x[i] > 0 ? 1 - tail[i] : ratio[i]); });
  pass(to, [&](int i) {
    const V rest = 1 - tail[i];
    return ratio[i] + (x[i] > 0 ? ((1 - rest) - tail[i]) / rest : splat<V>(-0.5) * x[i] * x[i]);
  });
}

// 10 ULP.
FASTRARE_ON_TILE(ndtri) {
  V r[kVectors<V>], factor[kVectors<V>];
  pass(r, [&](int i) { return sqrt(-2 * log(x[i] > splat<V>(0.5) ? 1 - x[i] : x[i])); });
  pass(factor, [&](int i) { return log(r[i]) - 2; });
  pass(factor, [&](int i) { return horner(factor[i], Fits<V>::kNdtriTail); });
  pass(to, [&](int i) {
    const V q = x[i] - splat<V>(0.5), tail = r[i] == splat<V>(kInfinity) ? r[i] : r[i] * factor[i];
    return abs(q) < splat<V>(0.35) ? q * horner(q * q, Fits<V>::kNdtriCentre) : flip(tail, q);
  });
}

#undef FASTRARE_ON_TILE

// The C library's, in the form that is safe in threads.
static inline double gammaln(double x) {
  int sign;
  return lgamma_r(x, &sign);
}

// Within 1e-13, absolute or relative, away from the poles. Only gradients use it.
static inline double digamma(double x) {
  if (x <= 0) return digamma(1 - x) - kPi / __builtin_tan(kPi * (x - __builtin_floor(x)));
  double shift = 0;
  for (; x < 12; x += 1) shift -= 1 / x;
  const double s = 1 / (x * x);
  const double series = s * (1. / 12 - s * (1. / 120 - s * (1. / 252 - s * (1. / 240 - s / 132))));
  return shift + __builtin_log(x) - 0.5 / x - series;
}

}  // namespace fastrare::FASTRARE_ISA
