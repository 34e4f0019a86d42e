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

// 8 ULP.
template <class V> FASTRARE_INLINE V erfc(V x) {
  const V tail = gaussian(abs(x), 1) * erfcx(abs(x));
  return x < 0 ? 2 - tail : tail;
}

// 4 ULP.
template <class V> FASTRARE_INLINE V erf(V x) {
  const V near = at_most(abs(x), 1);
  return flip(near < 1 ? near * horner(near * near, Fits<V>::kErf) : 1 - erfc(abs(x)), x);
}

// 8 ULP.
template <class V> FASTRARE_INLINE V ndtr(V x) {
  const V tail = gaussian(abs(x), 0.5) * erfcx(abs(x) * splat<V>(kSqrtHalf)) * splat<V>(0.5);
  return x > 0 ? 1 - tail : tail;
}

// 10 ULP.
template <class V> FASTRARE_INLINE V log_ndtr(V x) {
  const V ratio = erfcx(abs(x) * splat<V>(kSqrtHalf)) * splat<V>(0.5);
  const V tail = gaussian(abs(x), 0.5) * ratio, rest = 1 - tail;
  return log(x > 0 ? rest : ratio) + (x > 0 ? ((1 - rest) - tail) / rest : splat<V>(-0.5) * x * x);
}

// 10 ULP.
template <class V> FASTRARE_INLINE V ndtri(V p) {
  const V q = p - splat<V>(0.5), r = sqrt(-2 * log(q > 0 ? 1 - p : p));
  const V tail = r == splat<V>(kInfinity) ? r : r * horner(log(r) - 2, Fits<V>::kNdtriTail);
  return abs(q) < splat<V>(0.35) ? q * horner(q * q, Fits<V>::kNdtriCentre) : flip(tail, q);
}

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
