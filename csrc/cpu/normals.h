// Standard normals by Box-Muller. A sample is its float64 value, from a 64-bit radius (which
// reaches 9.49 sigma) and a 63-bit angle. The float32 form is within 1e-5 of that, and the rough
// form within 7e-3.
#pragma once

#include "backend.h"
#include "elementary.h"
#include "random_words.h"

namespace fastrare::FASTRARE_ISA {

FASTRARE_INLINE F64 low_word(U64 x) {
  return (F64)((x & 0xFFFFFFFFu) | bits(splat<F64>(0x1p52))) - 0x1p52;
}

// The functions below read the low half of each lane.
FASTRARE_INLINE F64 squared_radius(U64 word, U64 fine) {
  return -2 * log_normal((low_word(word) + (low_word(fine) + 0.5) * 0x1p-32) * 0x1p-32);
}

// The angle word's lowest bit picks the half plane, and the rest, signed, the angle within it.
FASTRARE_INLINE void rotate(F64 squared, U64 word, U64 fine_word, F64& x, F64& y) {
  const F64 r = (F64)(bits(sqrt(squared)) ^ (word << 63));
  const F64 coarse = (low_word((word ^ 0x80000000u) & ~uint64_t(1)) - 0x1p31) * 0x1p-32;
  const F64 fine = (low_word(fine_word) + 0.5) * 0x1p-63;
  const auto sine = [](F64 t) { return fma(t * t * t, horner(t * t, Fits<F64>::kSin), t); };
  x = r * sine(kPi * ((0.5 - abs(coarse)) - flip(fine, coarse)));
  y = r * sine(kPi * (coarse + fine));
}

// `Vectors` of any samples, in short passes like those over consecutive ones.
template <int Vectors>
FASTRARE_INLINE void scattered_normals(const RoundKeys& keys, uint32_t stream, uint32_t pair,
                                       const U64* samples, F64* x, F64* y) {
  const U64 j = U64{} + pair, s = U64{} + stream;
  U64 radii[2 * Vectors] = {}, angles[2 * Vectors] = {};  // coarse and fine words in turn
  for (int i = 0; i < Vectors; ++i) {
    U64 c[4][4], front[4], back[4], w[4];
    const U64 k = block_of(samples[i]);
    FASTRARE_UNROLL
    for (uint64_t level = 0; level < 4; ++level)
      c[level][0] = j, c[level][1] = k, c[level][2] = s, c[level][3] = k >> 32 | level << kLevelShift;
    philox(c, keys, front, back);
    FASTRARE_UNROLL
    for (int n = 0; n < 4; ++n) w[n] = ((samples[i] & kGroup / 2) != 0 ? back[n] : front[n]) >> (samples[i] & 1) * 32;
    radii[2 * i] = radius_word(w[0], w[1]), radii[2 * i + 1] = radius_word(w[2], w[3]);
    angles[2 * i] = angle_word(w[0], w[1]), angles[2 * i + 1] = fine_angle_word(w[2], w[3]);
  }
  for (int i = 0; i < Vectors; ++i) x[i] = squared_radius(radii[2 * i], radii[2 * i + 1]);
  for (int i = 0; i < Vectors; ++i) rotate(x[i], angles[2 * i], angles[2 * i + 1], x[i], y[i]);
}

// Vector i of an array of words, one word a lane.
FASTRARE_INLINE U64 widen(const U64* words, int i) {
  typedef uint32_t Half __attribute__((vector_size(FASTRARE_BYTES / 2)));
  Half half;
  __builtin_memcpy(&half, reinterpret_cast<const char*>(words) + i * sizeof half, sizeof half);
  return __builtin_convertvector(half, U64);
}

static void normals(const RoundKeys& keys, uint32_t stream, uint32_t pair, const uint64_t* samples,
                    F64* x, F64* y) {
  uint64_t gaps = samples[0] % kTile<double>;
  for (int i = 0; i < kTile<double>; ++i) gaps |= samples[i] ^ (samples[0] + uint64_t(i));
  if (gaps) {
    U64 lanes[kVectors<F64>];
    __builtin_memcpy(lanes, samples, sizeof lanes);
    return scattered_normals<kVectors<F64>>(keys, stream, pair, lanes, x, y);
  }
  constexpr int kWords = kVectors<F64> / 2;
  U64 radii[2][kWords], angles[2][kWords];
  for (uint32_t i = 0; i < 2; ++i)
    sample_words<kTile<double>>(keys, stream, pair, samples[0], i, (U32*)radii[i], (U32*)angles[i]);
  for (int i = 0; i < kVectors<F64>; ++i)
    x[i] = squared_radius(widen(radii[0], i), widen(radii[1], i));
  for (int i = 0; i < kVectors<F64>; ++i)
    rotate(x[i], widen(angles[0], i), widen(angles[1], i), x[i], y[i]);
}

// A radius word this close to either end has too few digits for float32.
constexpr uint32_t kEdge = 1u << 17;
// The same for the rough form, at the end where the radius is large.
constexpr uint32_t kRoughEdge = 32u << 16;

// Takes the float64 normals where a radius word, moved on by `shift`, is under `width`.
static __attribute__((noinline)) void mend_edges(const RoundKeys& keys, uint32_t stream,
                                                 uint32_t pair, uint64_t first, const U32* radii,
                                                 uint32_t shift, uint32_t width, F32* x, F32* y) {
  for (int i = 0; i < kVectors<F32>; ++i) {
    const auto edge = radii[i] + shift < width;
    if (!any(edge)) continue;
    for (int lane = 0; lane < kLanes<F32>; ++lane) {
      if (!edge[lane]) continue;
      F64 exact_x, exact_y;
      const U64 sample = U64{} + (first + uint64_t(i * kLanes<F32> + lane));
      scattered_normals<1>(keys, stream, pair, &sample, &exact_x, &exact_y);
      x[i][lane] = float(exact_x[0]);
      y[i][lane] = float(exact_y[0]);
    }
  }
}

// -2 log(word / 2^32), from a mantissa in [0.75, 1.5) and an exponent.
FASTRARE_INLINE F32 squared_radius(U32 word) {
#if defined(__AVX512F__)
  const F32 u = __builtin_convertvector(word, F32);
  const F32 mantissa = _mm512_getmant_ps(u, _MM_MANT_NORM_p75_1p5, _MM_MANT_SIGN_zero);
  const F32 exponent = _mm512_getexp_ps(u * (0x1p-32f * 4 / 3));
#else
  const I32 low = (I32)splat<F32>(0.75);
  const I32 moved = (I32) __builtin_convertvector((I32)(word >> 1), F32) - (low + (31 << 23));
  const F32 mantissa = (F32)((moved & 0x7FFFFF) + low);
  const F32 exponent = __builtin_convertvector(moved >> 23, F32);
#endif
  const F32 t = mantissa - 1;
  return fma(t, horner(t, Fits<F32>::kRadius), exponent * -1.3862943611198906f);
}

// The same from the high half of the word, at the middle of the step that it leaves open. The fit
// in t is written out in the mantissa itself, whose unit is 2^17.
FASTRARE_INLINE F32 rough_squared_radius(U32 word) {
  constexpr double a = Fits<F32>::kRoughRadius[0], b = Fits<F32>::kRoughRadius[1], c = Fits<F32>::kRoughRadius[2];
  constexpr float kFit[] = {float(a * 0x1p-51), float((b - 3 * a) * 0x1p-34), float((3 * a - 2 * b + c) * 0x1p-17),
                            float(b - a - c)};
  const I32 value = (I32) __builtin_convertvector((I32)(word >> 15 | 1), F32);
  const I32 exponent = (value - (I32)splat<F32>(0.75 * 0x1p17)) & -(1 << 23);
  const F32 whole = __builtin_convertvector(exponent, F32);
  return fma(whole, splat<F32>(-1.3862943611198906 * 0x1p-23), horner((F32)(value - exponent), kFit));
}

static void rough_normals(const RoundKeys& keys, uint32_t stream, uint32_t pair, uint64_t first,
                          F32* __restrict x, F32* __restrict y) {
  U32 words[kVectors<F32>], least = ~U32{};
  level_words<kTile<float>>(keys, stream, pair, first, 0, words);
  _Pragma("GCC unroll 4") for (int i = 0; i < kVectors<F32>; ++i) {
    least = words[i] < least ? words[i] : least;
    x[i] = rough_squared_radius(words[i]);
  }
  // The angle is in units of 2^-16 half turns.
  constexpr auto &c = Fits<F32>::kRoughCos, &s = Fits<F32>::kRoughSin;
  constexpr float kCos[] = {c[0] * 0x1p-64f, c[1] * 0x1p-32f, c[2]};
  constexpr float kSin[] = {s[0] * 0x1p-80f, s[1] * 0x1p-48f, s[2] * 0x1p-16f};
  _Pragma("GCC unroll 4") for (int i = 0; i < kVectors<F32>; ++i) {
    const F32 r = (F32)(bits(sqrt(x[i])) ^ (words[i] << 31));
    const F32 t = __builtin_convertvector((I32)multiply_pairs(words[i], U32{} + 1), F32), square = t * t;
    x[i] = r * horner(square, kCos);
    y[i] = r * (t * horner(square, kSin));
  }
  if (any(least < kRoughEdge)) mend_edges(keys, stream, pair, first, words, 0, kRoughEdge, x, y);
}

// Short passes over the tile: one long chain of dependent steps would stall the scheduler.
static void normals(const RoundKeys& keys, uint32_t stream, uint32_t pair, uint64_t first, F32* x,
                    F32* y) {
  if (keys.rough) return rough_normals(keys, stream, pair, first, x, y);
  U32 radii[kVectors<F32>], angles[kVectors<F32>];
  sample_words<kTile<float>>(keys, stream, pair, first, false, radii, angles);

  U32 nearest = ~U32{};
  for (int i = 0; i < kVectors<F32>; ++i) {
    const U32 from_edge = radii[i] + kEdge;
    nearest = from_edge < nearest ? from_edge : nearest;
    x[i] = squared_radius(radii[i]);
  }
  for (int i = 0; i < kVectors<F32>; ++i) {
    const F32 r = (F32)(bits(sqrt(x[i])) ^ (angles[i] << 31));
    const F32 t = __builtin_convertvector((I32)angles[i], F32) * 0x1p-32f;
    x[i] = r * horner(t * t, Fits<F32>::kHalfTurnCos);
    y[i] = r * t * horner(t * t, Fits<F32>::kHalfTurnSin);
  }
  if (any(nearest < 2 * kEdge)) mend_edges(keys, stream, pair, first, radii, kEdge, 2 * kEdge, x, y);
}

}  // namespace fastrare::FASTRARE_ISA
