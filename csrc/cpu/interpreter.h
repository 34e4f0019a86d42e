// Runs a program over one tile of samples. `Port` supplies the inputs and takes the outputs.
#pragma once

#include "backend.h"
#include "normals.h"
#include "special.h"

namespace fastrare::FASTRARE_ISA {

template <class V, class F> FASTRARE_INLINE void fill(V* to, F f) {
  _Pragma("GCC unroll 8") for (int i = 0; i < kVectors<V>; ++i) to[i] = f(i);
}

// Out of line and rolled, for the long functions.
template <class V, class F>
static __attribute__((noinline)) void apply(V* to, const V* a, F f) {
  for (int i = 0; i < kVectors<V>; ++i) to[i] = f(a[i]);
}

// Four vectors are loaded before any is stored. As `to` may be `a`, the compiler could not
// otherwise interleave their long chains of dependent steps.
template <class V, class F>
static __attribute__((noinline)) void apply_interleaved(V* to, const V* a, F f) {
  for (int i = 0; i < kVectors<V>; i += 4) {
    const V y0 = f(a[i]), y1 = f(a[i + 1]), y2 = f(a[i + 2]), y3 = f(a[i + 3]);
    to[i] = y0, to[i + 1] = y1, to[i + 2] = y2, to[i + 3] = y3;
  }
}

// A NaN counts as within.
template <class V> static inline bool within(const V* a, double range) {
  V most[4] = {};
  for (int i = 0; i < kVectors<V>; i += 4) {
    FASTRARE_UNROLL
    for (int j = 0; j < 4; ++j) most[j] = abs(a[i + j]) > most[j] ? abs(a[i + j]) : most[j];
  }
  const V top = splat<V>(range);
  return !any((most[0] > top) | (most[1] > top) | (most[2] > top) | (most[3] > top));
}

template <class V> static inline V* tile(Code code, int32_t index) {
  return index == kNone ? nullptr : static_cast<V*>(code.registers) + index * kVectors<V>;
}

// Everything but INPUT, WATCH and OUTPUT.
template <class V> static void compute(Code code, const Instruction& in) {
  V* const to = tile<V>(code, in.to);
  const V *const a = tile<V>(code, in.arg[0]), *const b = tile<V>(code, in.arg[1]);
  const V *const c = tile<V>(code, in.arg[2]), *const d = tile<V>(code, in.arg[3]);
  const auto k = [&in](int i) { return splat<V>(in.k[i]); };
  const V k0 = k(0), one = splat<V>(1);
  const auto binary = [=](auto f) __attribute__((always_inline)) {
    if (!a) fill(to, [=](int i) { return f(k0, b[i]); });
    else if (!b) fill(to, [=](int i) { return f(a[i], k0); });
    else fill(to, [=](int i) { return f(a[i], b[i]); });
  };

#define BINARY(op, value) \
  case Op::op: return binary([=](V x, V y) -> V { return value; })
#define UNARY(op, value) \
  case Op::op: return apply(to, a, [](V x) -> V { return value; })
#define RANGED(op, function, range)                                                \
  case Op::op:                                                                     \
    if (!within(a, range)) return apply(to, a, [](V x) { return function(x); });   \
    return apply_interleaved(to, a, [](V x) { return function##_near(x); })
#define LANEWISE(op, function) UNARY(op, each_lane(x, [](double lane) { return function(lane); }))
  switch (in.op) {
    BINARY(ADD, x + y);
    BINARY(SUB, x - y);
    BINARY(MUL, x * y);
    BINARY(DIV, x / y);
    BINARY(MIN, x != x ? x : x < y ? x : y);
    BINARY(MAX, x != x ? x : x > y ? x : y);
    BINARY(LT, x < y ? one : V{});
    BINARY(LE, x <= y ? one : V{});
    BINARY(EQ, x == y ? one : V{});
    UNARY(NEG, -x);
    UNARY(ABS, abs(x));
    UNARY(SQRT, sqrt(x));
    UNARY(FLOOR, floor(x));
    UNARY(RINT, rint(x));
    RANGED(EXP, exp, kExpRange<V>);
    UNARY(EXPM1, expm1(x));
    UNARY(LOG, log(x));
    UNARY(LOG1P, log1p(x));
    RANGED(SIN, sin, kSinRange<V>);
    RANGED(COS, cos, kSinRange<V>);
    UNARY(ATAN, atan(x));
    UNARY(TANH, tanh(x));
    UNARY(EXPIT, expit(x));
    UNARY(ERF, erf(x));
    UNARY(ERFC, erfc(x));
    UNARY(NDTR, ndtr(x));
    UNARY(LOG_NDTR, log_ndtr(x));
    UNARY(NDTRI, ndtri(x));
    LANEWISE(CBRT, __builtin_cbrt);
    LANEWISE(ASINH, __builtin_asinh);
    LANEWISE(GAMMALN, gammaln);
    LANEWISE(DIGAMMA, digamma);
    case Op::POW:
      for (int i = 0; i < kVectors<V>; ++i) to[i] = pow(a ? a[i] : k0, b ? b[i] : k0);
      return;
    case Op::ATAN2:
      for (int i = 0; i < kVectors<V>; ++i)
        to[i] = each_lane(a ? a[i] : k0, b ? b[i] : k0,
                          [](double y, double x) { return __builtin_atan2(y, x); });
      return;
    case Op::CONST: return fill(to, [=](int) { return k0; });
    case Op::SELECT: return fill(to, [=](int i) { return a[i] > 0 ? b[i] : c[i]; });
    case Op::LINEAR: {
      const V k1 = k(1), k2 = k(2), k3 = k(3), k4 = k(4);
      const auto two = [=](int i) { return fma(k2, b[i], fma(k1, a[i], k0)); };
      if (!b) return fill(to, [=](int i) { return fma(k1, a[i], k0); });
      if (!c) return fill(to, two);
      if (!d) return fill(to, [=](int i) { return fma(k3, c[i], two(i)); });
      return fill(to, [=](int i) { return fma(k4, d[i], fma(k3, c[i], two(i))); });
    }
    case Op::SQUARE_ADD: {
      const V k1 = k(1), k2 = k(2), k3 = k(3);
      const auto square = [=](int i) { return fma(k1 * (a[i] + k2), a[i] + k2, k0); };
      if (!b) return fill(to, square);
      // Long sums of squares spend their time here.
      if (in.k[0] == 0 && in.k[3] == 1)
        return fill(to, [=](int i) { return fma(k1 * (a[i] + k2), a[i] + k2, b[i]); });
      return fill(to, [=](int i) { return fma(k3, b[i], square(i)); });
    }
    case Op::PRODUCT_ADD: {
      const V k1 = k(1), k2 = k(2);
      const auto product = [=](int i) { return fma(k1 * a[i], b[i], k0); };
      if (!c) return fill(to, product);
      return fill(to, [=](int i) { return fma(k2, c[i], product(i)); });
    }
    case Op::INPUT:
    case Op::WATCH:
    case Op::OUTPUT: return;
  }
#undef LANEWISE
#undef RANGED
#undef UNARY
#undef BINARY
}

template <class V, class Port> FASTRARE_INLINE void run(Code code, Port& port) {
  for (const Instruction* in = code.begin; in != code.end; ++in) {
    if (in->op == Op::INPUT) port.input(in->slot, tile<V>(code, in->to), tile<V>(code, in->arg[0]));
    else if (in->op == Op::WATCH) port.watch(tile<V>(code, in->arg[0]), splat<V>(in->k[0]));
    else if (in->op == Op::OUTPUT) port.output(in->slot, tile<V>(code, in->arg[0]));
    else compute<V>(code, *in);
  }
}

}  // namespace fastrare::FASTRARE_ISA
