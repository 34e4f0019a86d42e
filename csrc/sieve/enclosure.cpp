#include "enclosure.h"

namespace fastrare::sieve {
namespace {

constexpr Interval kOne{1, 1}, kJump{-kInf, kInf};
constexpr double kSlopeRounding = 8 * kUlp;  // of the few operations that add one term to a slope

bool takes_first(Interval test) { return test.low > 0 && !test.nan; }
bool takes_second(Interval test) { return test.high <= 0; }

// Of a function of one operand `a`, whose values are `y`.
Interval derivative(Op op, Interval a, Interval y) {
  const Interval erf_scale = near(1.1283791670955126);
  switch (op) {
    case Op::NEG: return -kOne;
    case Op::ABS: return {a.low >= 0 ? 1.0 : -1.0, a.high > 0 || a.low >= 0 ? 1.0 : -1.0};
    case Op::SQRT: return point(0.5) / y;
    case Op::CBRT: return kOne / (point(3) * square(y));
    case Op::EXP: return y;
    case Op::EXPM1: return y + kOne;
    case Op::LOG: return kOne / a;
    case Op::LOG1P: return kOne / (a + kOne);
    case Op::SIN: return cos(a);
    case Op::COS: return -sin(a);
    case Op::ATAN: return kOne / (kOne + square(a));
    case Op::TANH: return kOne - square(y);
    case Op::ASINH: return kOne / sqrt(kOne + square(a));
    case Op::EXPIT: return y * expit(-a);
    case Op::ERF: return erf_scale * exp(-square(a));
    case Op::ERFC: return -(erf_scale * exp(-square(a)));
    case Op::NDTR: return density(a);
    case Op::LOG_NDTR: {  // it falls
      const auto at = [](double x) { return exp(square(point(x)) * point(-0.5) - near(kLogRootTau) - log_ndtr_at(x)); };
      return a.unbounded() ? kJump : Interval{at(a.high).low, at(a.low).high};
    }
    case Op::NDTRI: return kOne / density(y);
    default: return kJump;
  }
}

}  // namespace

Encloser::Encloser(const Enclosure& enclosure)
    : enclosure_(enclosure), values_(enclosure.steps.size()), centre_(2 * size_t(enclosure.axes)) {
  plane_.slopes.resize(enclosure.axes), plane_.slope_errors.resize(enclosure.axes);
}

void Encloser::evaluate(const double* box) {
  for (size_t id = 0; id < values_.size(); ++id) values_[id] = value(enclosure_.steps[id], box);
}

Interval Encloser::value(const Step& step, const double* box) const {
  if (step.op == Op::INPUT) return {box[2 * step.arg[0]], box[2 * step.arg[0] + 1]};
  const Interval a = values_[step.arg[0]], b = values_[step.arg[1]];
  const bool same = step.arg[0] == step.arg[1], numbers = !a.nan && !b.nan;
  switch (step.op) {
    case Op::CONST: return step.constant;
    case Op::DOT: {
      Interval sum = step.constant;
      for (const Term& term : step.terms) sum = sum + term.factor * values_[term.operand];
      return sum;
    }
    case Op::ADD: return a + b;
    case Op::SUB: return a - b;
    case Op::MUL: return same ? square(a) : a * b;
    case Op::DIV: return a / b;
    case Op::POW: return pow(a, b);
    case Op::MIN: return min(a, b);
    case Op::MAX: return max(a, b);
    case Op::ATAN2: return atan2(a, b);
    case Op::LT: return truth(numbers && a.high < b.low, !same && a.low < b.high);
    case Op::LE: return truth(numbers && (same || a.high <= b.low), a.low <= b.high);
    case Op::EQ:
      return truth(numbers && (same || (a.high <= b.low && b.high <= a.low)), a.low <= b.high && b.low <= a.high);
    case Op::SELECT: {
      const Interval c = values_[step.arg[2]];
      return takes_first(a) ? b : takes_second(a) ? c : hull(b, c);
    }
    case Op::NEG: return -a;
    case Op::ABS: return abs(a);
    case Op::FLOOR: return {std::floor(a.low), std::floor(a.high), a.nan};
    case Op::RINT: return {std::nearbyint(a.low), std::nearbyint(a.high), a.nan};
    case Op::SQRT: return sqrt(a);
    case Op::CBRT: return cbrt(a);
    case Op::EXP: return exp(a);
    case Op::EXPM1: return clipped(expm1(a), -1, kInf);
    case Op::LOG: return log(a);
    case Op::LOG1P: return log1p(a);
    case Op::SIN: return sin(a);
    case Op::COS: return cos(a);
    case Op::ATAN: return atan(a);
    case Op::TANH: return clipped(tanh(a), -1, 1);
    case Op::ASINH: return asinh(a);
    case Op::EXPIT: return expit(a);
    case Op::ERF: return clipped(erf(a), -1, 1);
    case Op::ERFC: return erfc(a);
    case Op::NDTR: return ndtr(a);
    case Op::LOG_NDTR: return log_ndtr(a);
    case Op::NDTRI: return ndtri(a);
    case Op::GAMMALN: return gammaln(a);
    case Op::TABLE: return values_of(table_of(step), a);
    default: return kAnything;
  }
}

// A slope that is not known has a radius that is infinite or NaN.
void Encloser::add_slopes(Slope* to, Interval factor, int32_t operand) const {
  if (values_[operand].is_point()) return;
  const Slope* const from = &slopes_[size_t(operand) * enclosure_.axes];
  const double middle = 0.5 * (factor.low + factor.high), size = std::fabs(middle);
  const double radius = factor.nan ? kInf : std::max(factor.high - middle, middle - factor.low);
  for (int axis = 0; axis < enclosure_.axes; ++axis) {
    const double own = std::fabs(from[axis].middle);
    const double spread = to[axis].radius + size * from[axis].radius + radius * (own + from[axis].radius);
    to[axis].radius = spread + kSlopeRounding * (spread + size * own + std::fabs(to[axis].middle));
    if (own != 0 || from[axis].radius != 0) to[axis].radius += kUnderflow;
    to[axis].middle += middle * from[axis].middle;
  }
}

// At a kink the slopes of both sides are held, which is enough for the mean value theorem.
void Encloser::differentiate(size_t id) {
  const Step& step = enclosure_.steps[id];
  Slope* const to = &slopes_[id * enclosure_.axes];
  std::fill_n(to, enclosure_.axes, Slope{0, 0});
  if (step.op == Op::INPUT) return void(to[step.arg[0]].middle = 1);
  const Interval y = values_[id], a = values_[step.arg[0]], b = values_[step.arg[1]];
  if (y.is_point() || step.op == Op::CONST) return;
  const auto both = [&](Interval first, Interval second) {
    add_slopes(to, first, step.arg[0]), add_slopes(to, second, step.arg[1]);
  };
  const auto jumps = [&] { std::fill_n(to, enclosure_.axes, Slope{0, kInf}); };
  if (y.nan || y.unbounded()) return jumps();
  switch (step.op) {
    case Op::DOT:
      for (const Term& term : step.terms) add_slopes(to, term.factor, term.operand);
      return;
    case Op::ADD: return both(kOne, kOne);
    case Op::SUB: return both(kOne, -kOne);
    case Op::MUL: return both(b, a);
    case Op::DIV: return both(kOne / b, -(y / b));
    case Op::POW: return a.low > 0 ? both(b * pow(a, b - kOne), y * log(a)) : jumps();
    case Op::ATAN2: {
      const Interval size = square(a) + square(b);
      return crosses_cut(a, b) ? jumps() : both(b / size, -(a / size));
    }
    case Op::MIN:
    case Op::MAX: {
      if (a.high > b.low && b.high > a.low) return both({0, 1}, {0, 1});
      return add_slopes(to, kOne, step.arg[(a.high <= b.low) == (step.op == Op::MIN) ? 0 : 1]);
    }
    case Op::SELECT:
      if (!takes_first(a) && !takes_second(a)) return jumps();
      return add_slopes(to, kOne, step.arg[takes_first(a) ? 1 : 2]);
    case Op::TABLE: {  // two pieces need not meet exactly
      const Table table = table_of(step);
      const int index = table.index_of(a.low);
      if (index != table.index_of(a.high)) return jumps();
      return add_slopes(to, Piece(table, index).slopes(a), step.arg[0]);
    }
    case Op::LT:
    case Op::LE:
    case Op::EQ:
    case Op::FLOOR:
    case Op::RINT: return jumps();
    default: return add_slopes(to, derivative(step.op, a, y), step.arg[0]);
  }
}

const Plane* Encloser::plane(const double* box, size_t output_number) {
  const int axes = enclosure_.axes;
  const int32_t id = enclosure_.outputs[output_number];
  if (values_[id].nan || values_[id].unbounded()) return nullptr;
  slopes_.resize(values_.size() * axes);
  for (int32_t step = 0; step <= id; ++step) differentiate(step);
  double error = 0, reach = 0;
  for (int axis = 0; axis < axes; ++axis) {
    const Slope slope = slopes_[size_t(id) * axes + axis];
    plane_.slopes[axis] = slope.middle, plane_.slope_errors[axis] = slope.radius;
    error += slope.radius * half_width(box, axis), reach += std::fabs(slope.middle) * half_width(box, axis);
    centre_[2 * axis] = centre_[2 * axis + 1] = centre_of(box, axis);
  }
  if (!(error + reach < kInf)) return nullptr;
  evaluate(centre_.data());
  const Interval middle = values_[id];
  if (middle.nan || middle.unbounded()) return nullptr;
  plane_.middle = 0.5 * (middle.low + middle.high);
  error += std::max(middle.high - plane_.middle, plane_.middle - middle.low);
  const double rounding = (axes + 4) * kUlp;
  plane_.error = above(error, rounding), plane_.reach = above(reach, rounding);
  return &plane_;
}

}  // namespace fastrare::sieve
