// Runs a program over one tile of samples. `Port` supplies the inputs and takes the outputs.
#pragma once

#include "../shared/table.h"
#include "backend.h"
#include "normals.h"
#include "special.h"

namespace fastrare::FASTRARE_ISA {

template <class V, class F> FASTRARE_INLINE void fill(V* to, F f) {
  _Pragma("GCC unroll 16") for (int i = 0; i < kVectors<V>; ++i) to[i] = f(i);
}

// Out of line and rolled, for the long functions.
template <class V, class F>
static __attribute__((noinline)) void apply(V* to, const V* a, F f) {
  for (int i = 0; i < kVectors<V>; ++i) to[i] = f(a[i]);
}

// An operand that is null is the constant.
template <class V, class F>
static __attribute__((noinline)) void apply_pairs(V* to, const V* a, const V* b, V constant, F f) {
  for (int i = 0; i < kVectors<V>; ++i) to[i] = f(a ? a[i] : constant, b ? b[i] : constant);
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

FASTRARE_INLINE bool needs_port(Op op) { return op == Op::INPUT || op >= Op::WATCH; }

template <class V> FASTRARE_INLINE V* tile(Code code, int32_t index) {
  return static_cast<V*>(code.registers) + ptrdiff_t(index) * kVectors<V>;
}

template <class V> FASTRARE_INLINE V constant(const Instruction& in, int i) {
  if constexpr (kSingle<V>) return in.single[i] - V{};
  else return in.k[i] - V{};
}

// A run of TERMs and the SUMs after it, as a small matrix product. Returns the last SUM.
template <class V>
static __attribute__((noinline)) const Instruction* products(Code code, const Instruction* first) {
  constexpr int kWidth = FASTRARE_BYTES == 64 ? 4 : 2;  // as many as the sums have registers for
  const Instruction* in = first;
  for (int i = 0; i < kVectors<V>; i += kWidth) {
    V sums[kRows][kWidth] = {};
    for (in = first; in->op == Op::TERM; ++in) {
      const V* const a = tile<V>(code, in->arg[0]) + i;
      FASTRARE_UNROLL
      for (int row = 0; row < kRows; ++row) {
        FASTRARE_UNROLL
        for (int j = 0; j < kWidth; ++j) sums[row][j] = fma(constant<V>(*in, row), a[j], sums[row][j]);
      }
    }
    FASTRARE_UNROLL
    for (int row = 0; row < kRows; ++row) {
      if (in->op != Op::SUM) continue;
      FASTRARE_UNROLL
      for (int j = 0; j < kWidth; ++j) tile<V>(code, in->to)[i + j] = sums[row][j] + constant<V>(*in, 0);
      ++in;
    }
  }
  return in - 1;
}

// The same in 16-bit integers, two terms at a time. A sum may wrap round on its way.
static __attribute__((noinline)) const Instruction* paired_products(Code code, const Instruction* first) {
  constexpr int kWidth = FASTRARE_BYTES == 64 ? 4 : 2;
  const Instruction* in = first;
  for (int i = 0; i < kVectors<F32>; i += kWidth) {
    U32 sums[kRows][kWidth] = {};
    for (in = first; in->op == Op::TERM; ++in) {
      U32 a[kWidth];
      FASTRARE_UNROLL
      for (int j = 0; j < kWidth; ++j) a[j] = bits(tile<F32>(code, in->arg[0])[i + j]);
      FASTRARE_UNROLL
      for (int row = 0; row < kRows; ++row) {
        asm volatile("" ::: "memory");  // or all rows' factors are loaded at once, and the sums spill
        uint32_t factors;
        __builtin_memcpy(&factors, in->single + row, sizeof factors);
        FASTRARE_UNROLL
        for (int j = 0; j < kWidth; ++j) sums[row][j] += multiply_pairs(U32{} + factors, a[j]);
      }
    }
    FASTRARE_UNROLL
    for (int row = 0; row < kRows; ++row) {
      if (in->op != Op::SUM) continue;
      FASTRARE_UNROLL
      for (int j = 0; j < kWidth; ++j) {
        const F32 sum = __builtin_convertvector((I32)sums[row][j], F32);
        tile<F32>(code, in->to)[i + j] = fma(sum, constant<F32>(*in, 1), constant<F32>(*in, 0));
      }
      ++in;
    }
  }
  return in - 1;
}

FASTRARE_INLINE F32 packed(F32 a, F32 b) {
  const auto whole = [](F32 x) { return bits(fma(x, splat<F32>(kPackScale), splat<F32>(kRounder<F32>))); };
  return (F32)((whole(a) & 0xFFFFu) | whole(b) << 16);
}
FASTRARE_INLINE F64 packed(F64, F64) { return splat<F64>(kNan); }  // only a screen packs

// As Table's own operator, in float64. A group of lanes takes each step together, so that the
// steps of one hide the latency of the others'.
template <class T> static __attribute__((noinline)) void look_up(T* to, const T* from, Table table) {
  constexpr int kLanes = 8;
  const int pieces = table.pieces(), factors = table.factors();
  const double *const starts = table.starts(), *const first = table.piece(0);
  for (int group = 0; group < kTile<T>; group += kLanes) {
    double x[kLanes], y[kLanes];
    const double* own[kLanes];
    FASTRARE_UNROLL
    for (int j = 0; j < kLanes; ++j) x[j] = from[group + j], own[j] = starts;
    for (int left = pieces; left > 1; left -= left / 2) {
      FASTRARE_UNROLL
      for (int j = 0; j < kLanes; ++j) own[j] += -ptrdiff_t(own[j][left / 2] <= x[j]) & (left / 2);
    }
    FASTRARE_UNROLL
    for (int j = 0; j < kLanes; ++j) {
      own[j] = first + (own[j] - starts) * (factors + 2);
      x[j] = (x[j] - own[j][0]) * own[j][1], y[j] = own[j][2];
    }
    for (int i = 3; i < factors + 2; ++i) {
      FASTRARE_UNROLL
      for (int j = 0; j < kLanes; ++j) y[j] = y[j] * x[j] + own[j][i];
    }
    FASTRARE_UNROLL
    for (int j = 0; j < kLanes; ++j) to[group + j] = T(y[j]);
  }
}

// One instruction that works lane by lane.
template <class V> FASTRARE_INLINE void compute(Code code, const Instruction& in) {
  V* const to = tile<V>(code, in.to);
  const auto has = [&in](int i) { return in.arg[i] != kNone; };
  const auto operand = [&](int i) -> const V* { return tile<V>(code, has(i) ? in.arg[i] : 0); };
  const auto k = [&in](int i) { return constant<V>(in, i); };
  const V *const a = operand(0), *const b = operand(1);
  const V k0 = k(0), one = splat<V>(1);
  const auto binary = [&](auto f) __attribute__((always_inline)) {
    if (!has(0)) fill(to, [=](int i) { return f(k0, b[i]); });
    else if (!has(1)) fill(to, [=](int i) { return f(a[i], k0); });
    else fill(to, [=](int i) { return f(a[i], b[i]); });
  };
  // k0 + f g [+ k[scale] times the operand `last`]. Long sums spend their time in the second form.
  const auto accumulate = [&](auto f, auto g, int last, int scale) __attribute__((always_inline)) {
    const V *const c = operand(last), factor = k(scale);
    if (!has(last)) fill(to, [=](int i) { return fma(f(i), g(i), k0); });
    else if (in.k[0] == 0 && in.k[scale] == 1) fill(to, [=](int i) { return fma(f(i), g(i), c[i]); });
    else fill(to, [=](int i) { return fma(factor, c[i], fma(f(i), g(i), k0)); });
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
    case Op::ERF: return erf(to, a);
    case Op::ERFC: return erfc(to, a);
    case Op::NDTR: return ndtr(to, a);
    case Op::LOG_NDTR: return log_ndtr(to, a);
    case Op::NDTRI: return ndtri(to, a);
    LANEWISE(CBRT, __builtin_cbrt);
    LANEWISE(ASINH, __builtin_asinh);
    LANEWISE(GAMMALN, gammaln);
    LANEWISE(DIGAMMA, digamma);
    case Op::POW:
      return apply_pairs(to, has(0) ? a : nullptr, has(1) ? b : nullptr, k0, [](V x, V y) { return pow(x, y); });
    case Op::ATAN2:
      return apply_pairs(to, has(0) ? a : nullptr, has(1) ? b : nullptr, k0, [](V y, V x) {
        return each_lane(y, x, [](double top, double bottom) { return __builtin_atan2(top, bottom); });
      });
    case Op::CONST: return fill(to, [=](int) { return k0; });
    case Op::SELECT: return fill(to, [=, c = operand(2)](int i) { return a[i] > 0 ? b[i] : c[i]; });
    case Op::TABLE: {
      using T = std::conditional_t<kSingle<V>, float, double>;
      return look_up(reinterpret_cast<T*>(to), reinterpret_cast<const T*>(a), Table{code.tables + in.slot});
    }
    case Op::LINEAR: {
      const V *const c = operand(2), *const d = operand(3), k1 = k(1), k2 = k(2), k3 = k(3), k4 = k(4);
      const auto two = [=](int i) { return fma(k2, b[i], fma(k1, a[i], k0)); };
      if (!has(1)) return fill(to, [=](int i) { return fma(k1, a[i], k0); });
      if (!has(2)) return fill(to, two);
      if (!has(3)) return fill(to, [=](int i) { return fma(k3, c[i], two(i)); });
      return fill(to, [=](int i) { return fma(k4, d[i], fma(k3, c[i], two(i))); });
    }
    case Op::SQUARE_ADD: {
      const auto base = [=, k2 = k(2)](int i) { return a[i] + k2; };
      if (in.k[1] == 1) return accumulate(base, base, 1, 3);
      return accumulate([=, k1 = k(1)](int i) { return k1 * base(i); }, base, 1, 3);
    }
    case Op::SUM_SQUARED: {
      const auto base = [=, k2 = k(2)](int i) { return fma(k2, b[i], a[i]); };
      if (in.k[1] == 1) return accumulate(base, base, 2, 3);
      return accumulate([=, k1 = k(1)](int i) { return k1 * base(i); }, base, 2, 3);
    }
    case Op::PRODUCT_ADD:
      return accumulate([=, k1 = k(1)](int i) { return k1 * a[i]; }, [=](int i) { return b[i]; }, 2, 2);
    case Op::POLYNOMIAL: {
      const auto horner = [=, k2 = k(2), k3 = k(3), k4 = k(4)](V x, V top) {
        return fma(fma(fma(top, x, k2), x, k3), x, k4);
      };
      const V k1 = k(1);
      if (has(1)) return fill(to, [=](int i) { return horner(a[i], fma(fma(b[i], a[i], k0), a[i], k1)); });
      return fill(to, [=](int i) { return horner(a[i], (V)(bits(k1) | (Bits<V>)(abs(a[i]) > k0))); });  // NaN beyond
    }
    case Op::PACK: return fill(to, [=](int i) { return packed(a[i], b[i]); });
    case Op::PAIRED_DOT:
    case Op::DOT:
    case Op::TERM:
    case Op::SUM:
    case Op::INPUT:
    case Op::WATCH:
    case Op::COMPILED:
    case Op::OUTPUT: return;
  }
#undef LANEWISE
#undef RANGED
#undef UNARY
#undef BINARY
}

// Up to the next instruction that needs the port, which is returned. Every program ends in one.
template <class V>
static __attribute__((noinline)) const Instruction* compute_from(Code code, const Instruction* in) {
  for (; !needs_port(in->op); ++in) {
    if (in->op == Op::TERM) in = kSingle<V> && in->slot ? paired_products(code, in) : products<V>(code, in);
    else compute<V>(code, *in);
  }
  return in;
}

template <class V, class Port> FASTRARE_INLINE void run(Code code, Port& port) {
  const auto optional = [code](int32_t index) { return index == kNone ? nullptr : tile<V>(code, index); };
  for (const Instruction* in = code.begin; in != code.end; ++in) {
    if (!needs_port(in->op)) in = compute_from<V>(code, in);
    if (in->op == Op::INPUT) port.input(in->slot, optional(in->to), optional(in->arg[0]));
    else if (in->op == Op::WATCH) port.watch(tile<V>(code, in->arg[0]), constant<V>(*in, 0));
    else if (in->op == Op::COMPILED) port.compiled(code.stretches[in->slot], code.registers);
    else port.output(in->slot, tile<V>(code, in->arg[0]));
  }
}

}  // namespace fastrare::FASTRARE_ISA
