// The graph's functions on intervals, and the mass of a normal distribution between two ends.
#pragma once

#include "interval.h"

namespace fastrare::sieve {

constexpr double kPi = 3.141592653589793, kRootHalf = 0.7071067811865476;
constexpr double kLogRootTau = 0.9189385332046728;

// A constant that is only known to the nearest double.
inline Interval near(double x) { return {below(x, kUlp), above(x, kUlp)}; }

// A rising function, which is NaN outside [least, most].
template <class F> Interval rising(Interval a, F f, double least = -kInf, double most = kInf) {
  const Interval inside = clipped(a, least, most);
  const double low = f(inside.low), high = inside.low == inside.high ? low : f(inside.high);
  return widened(low, high, kFunctionError, a.nan || a.low < least || a.high > most);
}

#define FASTRARE_RISING(name, ...) \
  inline Interval name(Interval a) { return rising(a, [](double x) { return std::name(x); }, __VA_ARGS__); }
FASTRARE_RISING(sqrt, 0)
FASTRARE_RISING(log, 0)
FASTRARE_RISING(log1p, -1)
FASTRARE_RISING(exp, -kInf)
FASTRARE_RISING(expm1, -kInf)
FASTRARE_RISING(cbrt, -kInf)
FASTRARE_RISING(atan, -kInf)
FASTRARE_RISING(asinh, -kInf)
FASTRARE_RISING(tanh, -kInf)
FASTRARE_RISING(erf, -kInf)
#undef FASTRARE_RISING

inline Interval erfc(Interval a) {
  return clipped(rising(-a, [](double x) { return std::erfc(-x); }), 0, 2);
}

inline Interval expit(Interval a) {
  const auto f = [](double x) { return (x > 0 ? 1 : std::exp(x)) / (1 + std::exp(-std::fabs(x))); };
  return clipped(rising(a, f), 0, 1);
}

inline Interval ndtr(Interval a) { return erfc(a * near(-kRootHalf)) * point(0.5); }

inline Interval density(Interval a) { return exp(square(a) * point(-0.5) - near(kLogRootTau)); }

inline Interval log_ndtr_at(double x) {
  constexpr double kLastTail = -35;  // Φ is still far from underflow
  if (x > 0) return clipped(log1p(-ndtr(point(-x))), -kInf, 0);
  if (x > kLastTail) return log(ndtr(point(x)));
  if (x < -1e150) return {-kInf, -1e299};
  // Mills' ratio lies between consecutive partial sums of its asymptotic series.
  const Interval at = point(x), one = point(1), s = one / square(at);
  const Interval series = one - s * (one - point(3) * s * (one - point(5) * s * Interval{0, 1}));
  return square(at) * point(-0.5) - near(kLogRootTau) + log(series / -at);
}

inline Interval log_ndtr(Interval a) { return {log_ndtr_at(a.low).low, log_ndtr_at(a.high).high, a.nan}; }

// Newton's method gives a guess, which is moved out until Φ proves it.
inline Interval ndtri_at(double p) {
  if (p > 0.5) return -ndtri_at(1 - p);  // which is exact
  if (p < 1e-280) return {-kInf, -35};
  double x = -std::sqrt(-2 * std::log(p));
  for (int step = 0; step < 8; ++step) {
    const double tail = 0.5 * std::erfc(-x * kRootHalf);
    x -= std::log(tail / p) * tail * std::exp(0.5 * x * x + kLogRootTau);
  }
  for (double reach = 1e-13 * (1 + std::fabs(x)); reach < 1; reach *= 16)
    if (ndtr(point(x - reach)).high < p && ndtr(point(x + reach)).low > p) return {x - reach, x + reach};
  return {-kInf, kInf};
}

inline Interval ndtri(Interval a) {
  const Interval p = clipped(a, 0, 1);
  return {ndtri_at(p.low).low, ndtri_at(p.high).high, a.nan || a.low < 0 || a.high > 1};
}

// sin for a `phase` of 1/2 and cos for 0: the place of a maximum, in half turns.
template <class F> Interval wave(Interval a, double phase, F f) {
  if (!(a.high - a.low < 7) || std::fabs(a.low) > 1e12) return {-1, 1, a.nan || a.unbounded()};
  const double first = f(a.low), last = f(a.high);
  Interval result = widened(std::min(first, last), std::max(first, last), kFunctionError, a.nan);
  const Interval turns = a / near(kPi) - point(phase);
  for (double n = std::ceil(turns.low); n <= turns.high; ++n)
    result = hull(result, point(std::fmod(n, 2) == 0 ? 1 : -1));
  return clipped(result, -1, 1);
}
inline Interval sin(Interval a) { return wave(a, 0.5, [](double x) { return std::sin(x); }); }
inline Interval cos(Interval a) { return wave(a, 0, [](double x) { return std::cos(x); }); }

// A function that is monotonic in each operand while the other is held.
template <class F> Interval at_corners(Interval a, Interval b, F f) {
  const double corners[] = {f(a.low, b.low), f(a.high, b.high), f(a.low, b.high), f(a.high, b.low)};
  const auto [least, most] = std::minmax_element(corners, corners + 4);
  return widened(*least, *most, kFunctionError, a.nan || b.nan);
}

inline Interval pow(Interval a, Interval b) {
  // A NaN to the power 0 is 1, and so is 1 to the power NaN.
  if (a.nan || b.nan) return hull(pow({a.low, a.high}, {b.low, b.high}), {1, 1, true});
  const auto f = [](double x, double y) { return std::pow(std::fabs(x), y); };
  if (a.low >= 0) return at_corners(a, b, f);
  if (!b.is_point() || a.low == -kInf) return kAnything;
  if (b.low != std::floor(b.low)) return at_corners({0, std::max(a.high, 0.0), true}, b, f);
  const Interval size = at_corners(abs(a), b, f);
  return std::fmod(b.low, 2) == 0 ? size : a.high < 0 ? -size : hull(size, -size);
}

inline bool crosses_cut(Interval y, Interval x) { return y.holds(0) && x.low <= 0; }

inline Interval atan2(Interval y, Interval x) {
  if (crosses_cut(y, x)) return {-above(kPi, kUlp), above(kPi, kUlp), y.nan || x.nan};
  return at_corners(y, x, [](double top, double bottom) { return std::atan2(top, bottom); });
}

// It is convex for positive arguments. Its zeros at 1 and 2 leave it an absolute error.
inline Interval gammaln(Interval a) {
  constexpr Interval kLowestAt{1.4616, 1.4617}, kLowest{-0.12148630, -0.12148629};
  if (a.low <= 0) return {-kInf, kInf, a.nan};
  int sign;
  const double first = lgamma_r(a.low, &sign), last = lgamma_r(a.high, &sign);
  Interval result = widened(std::min(first, last), std::max(first, last), kFunctionError, a.nan);
  if (a.low <= kLowestAt.high && a.high >= kLowestAt.low) result = hull(result, kLowest);
  return result + Interval{-kFunctionError, kFunctionError};
}

// Of a standard normal.
inline Interval mass_between(double low, double high) {
  constexpr double kNarrow = 1e-5;  // below this, two tails would cancel more than the density varies
  if (low + high < 0) return mass_between(-high, -low);
  const Interval width = point(high) - point(low), middle = (point(low) + point(high)) * point(0.5);
  const double change = width.high * (middle.high + 1);
  if (change < kNarrow) {
    const double error = change * change + 2 * kUlp;  // of the midpoint rule, at most a 24th of that
    return width * density(middle) * Interval{1 - error, 1 + error};
  }
  return clipped(ndtr(point(-low)) - ndtr(point(-high)), 0, 1);
}

}  // namespace fastrare::sieve
