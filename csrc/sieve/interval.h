// Interval arithmetic that rounds outward. A result holds the operation's exact value for all
// operands in the intervals, and also what the engine or NumPy would round it to.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

namespace fastrare::sieve {

constexpr double kInf = std::numeric_limits<double>::infinity();
constexpr double kLargest = std::numeric_limits<double>::max();
constexpr double kUlp = 0x1p-52;
// Allowed for a function of the C library, whose manual gives at most 8 ULP for those used here,
// and for the engine's own, which have at most 10.
constexpr double kFunctionError = 64 * kUlp;
constexpr double kUnderflow = 1e-290;  // below this a result may have lost all its digits

struct Interval {
  double low, high;
  bool nan = false;  // the value may also be NaN

  bool holds(double x) const { return low <= x && x <= high; }
  bool is_point() const { return low == high && !nan; }
  bool unbounded() const { return low == -kInf || high == kInf; }
};

constexpr Interval kAnything{-kInf, kInf, true};

inline Interval point(double x) { return x == x ? Interval{x, x} : kAnything; }

inline Interval hull(Interval a, Interval b) {
  return {std::min(a.low, b.low), std::max(a.high, b.high), a.nan || b.nan};
}

inline Interval clipped(Interval a, double low, double high) {
  return {std::clamp(a.low, low, high), std::clamp(a.high, low, high), a.nan};
}

// Below a result that has this relative error, or has underflowed or overflowed. It keeps the sign.
inline double below(double x, double error) {
  if (std::fabs(x) < kUnderflow) return std::signbit(x) ? -2 * kUnderflow : 0.0;
  return std::min(x, kLargest) - std::min(std::fabs(x), kLargest) * error;
}
inline double above(double x, double error) { return -below(-x, error); }

inline Interval widened(double low, double high, double error, bool nan) {
  if (low != low || high != high) return kAnything;
  return {below(low, error), above(high, error), nan};
}

// An exact sum stays exact, so that counts can be compared with whole numbers.
inline double sum_below(double a, double b) {
  const double sum = a + b, part = sum - a;
  if (sum != sum) return -kInf;
  if (sum == kInf) return a == kInf || b == kInf ? kInf : kLargest;
  return (a - (sum - part)) + (b - part) < 0 ? sum - std::fabs(sum) * kUlp : sum;
}

inline Interval operator-(Interval a) { return {-a.high, -a.low, a.nan}; }

inline Interval operator+(Interval a, Interval b) {
  const bool opposed = (a.low == -kInf && b.high == kInf) || (a.high == kInf && b.low == -kInf);
  return {sum_below(a.low, b.low), -sum_below(-a.high, -b.high), a.nan || b.nan || opposed};
}
inline Interval operator-(Interval a, Interval b) { return a + -b; }

inline Interval product(double a, double b) {
  if (a == 0 || b == 0) return {0, 0};
  const double p = a * b;
  if (std::fabs(a) == 1 || std::fabs(b) == 1) return {p, p};
  return {below(p, kUlp), above(p, kUlp)};
}

inline Interval operator*(Interval a, Interval b) {
  Interval result;
  if (a.low >= 0 && b.low >= 0) {
    result = {product(a.low, b.low).low, product(a.high, b.high).high};
  } else {
    result = hull(product(a.low, b.low), product(a.low, b.high));
    if (a.low != a.high) result = hull(result, hull(product(a.high, b.low), product(a.high, b.high)));
  }
  result.nan = a.nan || b.nan || (a.holds(0) && b.unbounded()) || (b.holds(0) && a.unbounded());
  return result;
}

inline Interval abs(Interval a) {
  return {std::max({a.low, -a.high, 0.0}), std::max(-a.low, a.high), a.nan};
}

inline Interval square(Interval a) {
  const Interval size = abs(a);
  return {product(size.low, size.low).low, product(size.high, size.high).high, a.nan};
}

inline Interval operator/(Interval a, Interval b) {
  const bool nan = a.nan || b.nan || (a.holds(0) && b.holds(0)) || (a.unbounded() && b.unbounded());
  if (b.holds(0)) {
    // A zero at the lower end is taken as +0, as from a square or a maximum.
    if (b.low < 0 || b.high == 0 || a.holds(0)) return {-kInf, kInf, nan};
    if (a.low > 0) return {below(a.low / b.high, kUlp), kInf, nan};
    return {-kInf, above(a.high / b.high, kUlp), nan};
  }
  if (a.unbounded() && b.unbounded()) return kAnything;
  const auto quotient = [](double x, double y) {
    return x == 0 ? Interval{0, 0} : Interval{below(x / y, kUlp), above(x / y, kUlp)};
  };
  Interval result = hull(hull(quotient(a.low, b.low), quotient(a.low, b.high)),
                         hull(quotient(a.high, b.low), quotient(a.high, b.high)));
  result.nan = nan;
  return result;
}

inline Interval min(Interval a, Interval b) {
  return {std::min(a.low, b.low), std::min(a.high, b.high), a.nan || b.nan};
}
inline Interval max(Interval a, Interval b) { return -min(-a, -b); }

inline Interval truth(bool surely, bool possibly) { return {surely ? 1.0 : 0.0, possibly ? 1.0 : 0.0}; }

}  // namespace fastrare::sieve
