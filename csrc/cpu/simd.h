// Vectors of the widest kind that this translation unit is compiled for, and the few operations
// that vector extensions cannot spell.
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "backend.h"

#if defined(__SSE2__)
// GCC 12 warns about the deliberately undefined vectors in its own AVX-512 header.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define FASTRARE_INLINE static inline __attribute__((always_inline))
#define FASTRARE_UNROLL _Pragma("GCC unroll 64")

#if defined(__AVX512F__)
#define FASTRARE_BYTES 64
#define FASTRARE_X86(name) _mm512_##name
#define FASTRARE_X86_INT __m512i
#elif defined(__AVX2__)
#define FASTRARE_BYTES 32
#define FASTRARE_X86(name) _mm256_##name
#define FASTRARE_X86_INT __m256i
#elif defined(__SSE2__)
#define FASTRARE_BYTES 16
#define FASTRARE_X86(name) _mm_##name
#define FASTRARE_X86_INT __m128i
#else
#define FASTRARE_BYTES 16
#endif

namespace fastrare::FASTRARE_ISA {

typedef float F32 __attribute__((vector_size(FASTRARE_BYTES)));
typedef double F64 __attribute__((vector_size(FASTRARE_BYTES)));
typedef int32_t I32 __attribute__((vector_size(FASTRARE_BYTES)));
typedef uint32_t U32 __attribute__((vector_size(FASTRARE_BYTES)));
typedef uint64_t U64 __attribute__((vector_size(FASTRARE_BYTES)));

template <class V> struct Format;
template <> struct Format<F32> {
  using Scalar = float;
  using Word = uint32_t;
  using Bits = U32;
  static constexpr int kMantissa = 23, kBias = 127;
};
template <> struct Format<F64> {
  using Scalar = double;
  using Word = uint64_t;
  using Bits = U64;
  static constexpr int kMantissa = 52, kBias = 1023;
};

template <class V> using Scalar = typename Format<V>::Scalar;
template <class V> using Word = typename Format<V>::Word;
template <class V> using Bits = typename Format<V>::Bits;
template <class V> constexpr int kLanes = FASTRARE_BYTES / int(sizeof(Scalar<V>));
template <class V> constexpr int kVectors = kTileBytes / int(sizeof(V));  // in a tile
template <class V> constexpr bool kSingle = sizeof(Scalar<V>) == 4;
template <class V> constexpr Word<V> kSignBit = Word<V>(1) << (8 * sizeof(Word<V>) - 1);
constexpr double kInfinity = __builtin_inf(), kNan = __builtin_nan("");

template <class V> FASTRARE_INLINE V splat(double x) { return Scalar<V>(x) - V{}; }
template <class V> FASTRARE_INLINE Bits<V> bits(V x) { return (Bits<V>)x; }
template <class V> FASTRARE_INLINE V abs(V x) { return (V)(bits(x) & ~kSignBit<V>); }

// x, negated where `sign` is negative.
template <class V> FASTRARE_INLINE V flip(V x, V sign) {
  return (V)(bits(x) ^ (bits(sign) & kSignBit<V>));
}

// Both keep a NaN in x.
template <class V> FASTRARE_INLINE V at_most(V x, double top) {
  return splat<V>(top) < x ? splat<V>(top) : x;
}
template <class V> FASTRARE_INLINE V at_least(V x, double bottom) {
  return splat<V>(bottom) > x ? splat<V>(bottom) : x;
}

template <class V, class F> FASTRARE_INLINE V each_lane(V x, F f) {
  for (int i = 0; i < kLanes<V>; ++i) x[i] = Scalar<V>(f(x[i]));
  return x;
}
template <class V, class F> FASTRARE_INLINE V each_lane(V x, V y, F f) {
  for (int i = 0; i < kLanes<V>; ++i) x[i] = Scalar<V>(f(x[i], y[i]));
  return x;
}

// a b + c. No algorithm here relies on its being rounded only once.
#if defined(__AVX2__)
FASTRARE_INLINE F32 fma(F32 a, F32 b, F32 c) { return FASTRARE_X86(fmadd_ps)(a, b, c); }
FASTRARE_INLINE F64 fma(F64 a, F64 b, F64 c) { return FASTRARE_X86(fmadd_pd)(a, b, c); }
#elif defined(__aarch64__)
FASTRARE_INLINE F32 fma(F32 a, F32 b, F32 c) { return vfmaq_f32(c, a, b); }
FASTRARE_INLINE F64 fma(F64 a, F64 b, F64 c) { return vfmaq_f64(c, a, b); }
#else
template <class V> FASTRARE_INLINE V fma(V a, V b, V c) { return a * b + c; }
#endif

// multiply_low gives the 64-bit products of the lanes' low halves.
#if defined(FASTRARE_X86)
FASTRARE_INLINE F32 sqrt(F32 x) { return FASTRARE_X86(sqrt_ps)(x); }
FASTRARE_INLINE F64 sqrt(F64 x) { return FASTRARE_X86(sqrt_pd)(x); }
FASTRARE_INLINE U64 multiply_low(U64 a, uint32_t b) {
  return (U64)FASTRARE_X86(mul_epu32)((FASTRARE_X86_INT)a, (FASTRARE_X86_INT)(U64{} + b));
}
#elif defined(__aarch64__)
FASTRARE_INLINE F32 sqrt(F32 x) { return vsqrtq_f32(x); }
FASTRARE_INLINE F64 sqrt(F64 x) { return vsqrtq_f64(x); }
FASTRARE_INLINE U64 multiply_low(U64 a, uint32_t b) {
  return (U64)vmull_n_u32(vmovn_u64((uint64x2_t)a), b);
}
#else
template <class V> FASTRARE_INLINE V sqrt(V x) {
  return each_lane(x, [](double lane) { return __builtin_sqrt(lane); });
}
FASTRARE_INLINE U64 multiply_low(U64 a, uint32_t b) { return (a & 0xFFFFFFFFu) * b; }
#endif

// In each lane, the products of the two signed halves of a with those of b, added.
FASTRARE_INLINE U32 multiply_pairs(U32 a, U32 b) {
#if defined(FASTRARE_X86)
  return (U32)FASTRARE_X86(madd_epi16)((FASTRARE_X86_INT)a, (FASTRARE_X86_INT)b);
#else
  return (U32)(((I32)(a << 16) >> 16) * ((I32)(b << 16) >> 16) + ((I32)a >> 16) * ((I32)b >> 16));
#endif
}

// Whether any lane of a comparison's result is set.
template <class Mask> FASTRARE_INLINE bool any(Mask mask) {
#if defined(__AVX512F__)
  return _mm512_test_epi32_mask((__m512i)mask, (__m512i)mask) != 0;
#elif defined(FASTRARE_X86)
  return FASTRARE_X86(movemask_ps)((F32)mask) != 0;
#else
  uint64_t all = 0;
  for (int i = 0; i < kLanes<F64>; ++i) all |= ((U64)mask)[i];
  return all != 0;
#endif
}

// Lane i of x and y from the two neighbours at source[i stride].
FASTRARE_INLINE void load_pairs(const double* source, ptrdiff_t stride, F64& x, F64& y) {
#if defined(__AVX2__)
  const auto two = [=](int i) { return _mm256_loadu2_m128d(source + (i + 2) * stride, source + i * stride); };
#if defined(__AVX512F__)
  const auto rows = [=](int i) { return _mm512_insertf64x4(_mm512_castpd256_pd512(two(i)), two(i + 4), 1); };
#else
  const auto rows = two;
#endif
  x = FASTRARE_X86(unpacklo_pd)(rows(0), rows(1)), y = FASTRARE_X86(unpackhi_pd)(rows(0), rows(1));
#else
  for (int i = 0; i < kLanes<F64>; ++i) x[i] = source[i * stride], y[i] = source[i * stride + 1];
#endif
}

// A bit for each lane of x that is at most `least`, or NaN.
FASTRARE_INLINE uint64_t not_above(F32 least, F32 x) {
#if defined(__AVX512F__)
  return _mm512_cmp_ps_mask(least, x, _CMP_NLT_UQ);
#elif defined(FASTRARE_X86)
  return uint64_t(FASTRARE_X86(movemask_ps)((F32) ~(x > least)));
#else
  uint64_t lanes = 0;
  for (int i = 0; i < kLanes<F32>; ++i) lanes |= uint64_t(!(x[i] > least[i])) << i;
  return lanes;
#endif
}

// Whether every lane of `value(0)` to `value(N - 1)` is above `least`. A NaN is not.
template <int N, class Value> FASTRARE_INLINE bool all_above(F32 least, Value value) {
#if defined(__AVX512F__)
  __mmask16 all[4] = {0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF};
  FASTRARE_UNROLL
  for (int i = 0; i < N; ++i) all[i % 4] = _mm512_mask_cmp_ps_mask(all[i % 4], least, value(i), _CMP_LT_OQ);
  return (all[0] & all[1] & all[2] & all[3]) == 0xFFFF;
#else
  I32 all = ~I32{};
  _Pragma("GCC unroll 8") for (int i = 0; i < N; i += 2) all &= (value(i) > least) & (value(i + 1) > least);
  return !any(~all);
#endif
}

template <class V, class T, int N> FASTRARE_INLINE V horner(V x, const T (&coefficients)[N]) {
  V sum = splat<V>(coefficients[0]);
  FASTRARE_UNROLL
  for (int i = 1; i < N; ++i) sum = fma(sum, x, splat<V>(coefficients[i]));
  return sum;
}

}  // namespace fastrare::FASTRARE_ISA
