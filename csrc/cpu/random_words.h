// Philox on vectors: the random words from which normals are made.
#pragma once

#include "../shared/philox.h"
#include "simd.h"

namespace fastrare::FASTRARE_ISA {

struct RoundKeys {
  U32 k0[kRounds], k1[kRounds];
  U64 last0, last1;  // the last round's, in the high halves only
  bool rough;
  explicit RoundKeys(Stream stream) : rough(stream.rough) {
    for (int round = 0; round < kRounds; ++round) {
      k0[round] = U32{} + philox_key0(stream.key, round);
      k1[round] = U32{} + philox_key1(stream.key, round);
    }
    last0 = (U64)k0[kRounds - 1] << 32, last1 = (U64)k1[kRounds - 1] << 32;
  }
};

// N independent blocks side by side, to hide the latency of the multiplications. Each lane of
// `front` gets words 1 and 0 of its block, low half first, and each lane of `back` words 3 and 2.
template <int N>
FASTRARE_INLINE void philox(U64 (&c)[N][4], const RoundKeys& keys, U64* front, U64* back) {
  const auto multiply = [](U64 a, uint32_t b) { return multiply_low(a, b); };
  FASTRARE_UNROLL
  for (int round = 0; round < kRounds - 1; ++round) {
    FASTRARE_UNROLL
    for (int i = 0; i < N; ++i) philox_round(c[i], (U64)keys.k0[round], (U64)keys.k1[round], multiply);
  }
  FASTRARE_UNROLL
  for (int i = 0; i < N; ++i) {
    front[i] = multiply(c[i][2], kPhiloxM1) ^ ((c[i][1] << 32) ^ keys.last0);
    back[i] = multiply(c[i][0], kPhiloxM0) ^ ((c[i][3] << 32) ^ keys.last1);
  }
}

// The front and back words of consecutive blocks from `first` / 2, which is a multiple of their number.
// Only one word of the counter varies, so the compiler lifts two rounds out of the loop.
#if FASTRARE_BYTES == 32
// With sixteen registers it pays to keep a word in every 32-bit lane. Gathering the products' high
// words swaps lanes 1 and 2 of each four, so words 1 and 3 are held with those lanes swapped.
template <int Vectors>
FASTRARE_INLINE void consecutive_words(const RoundKeys& keys, uint32_t stream, uint32_t pair,
                                       uint64_t first, uint32_t fine, U64* radii, U64* angles) {
  constexpr int kTogether = 4;
  const auto high_words = [](U32 a, uint32_t b) {
    return (U32)_mm256_shuffle_ps((F32)multiply_low((U64)a, b), (F32)multiply_low((U64)a >> 32, b), 0xDD);
  };
  const auto store = [](U32 swapped, U32 other, U64* to) {
    const __m256i own = _mm256_shuffle_epi32((__m256i)swapped, 0xD8);
    to[0] = (U64)_mm256_unpacklo_epi32(own, (__m256i)other);
    to[1] = (U64)_mm256_unpackhi_epi32(own, (__m256i)other);
  };
  static_assert(kRounds % 2);
  // `store` puts these in order. Each round swaps which words have their lanes swapped.
  U32 k = U32{0, 1, 4, 5, 2, 3, 6, 7} + uint32_t(first >> 1);
  const U32 j = U32{} + pair, s = U32{} + stream, high = U32{} + (uint32_t(first >> 33) | fine);
  _Pragma("GCC unroll 1") for (int i = 0; i < Vectors; i += 2 * kTogether) {
    U32 blocks[kTogether][4];
    FASTRARE_UNROLL
    for (U32* c : blocks) c[0] = j, c[1] = k, c[2] = s, c[3] = high, k += kLanes<F32>;
    FASTRARE_UNROLL
    for (int round = 0; round < kRounds; ++round) {
      FASTRARE_UNROLL
      for (U32* c : blocks) {
        const U32 a = c[0], b = c[2];
        c[0] = high_words(b, kPhiloxM1) ^ (c[1] ^ keys.k0[round]), c[1] = b * kPhiloxM1;
        c[2] = high_words(a, kPhiloxM0) ^ (c[3] ^ keys.k1[round]), c[3] = a * kPhiloxM0;
      }
    }
    FASTRARE_UNROLL
    for (int n = 0; n < kTogether; ++n) {
      store(blocks[n][1], blocks[n][0], radii + i + 2 * n);
      store(blocks[n][3], blocks[n][2], angles + i + 2 * n);
    }
  }
}
#else
template <int Vectors>
FASTRARE_INLINE void consecutive_words(const RoundKeys& keys, uint32_t stream, uint32_t pair,
                                       uint64_t first, uint32_t fine, U64* radii, U64* angles) {
  constexpr int kTogether = FASTRARE_BYTES == 16 || Vectors < 8 ? 4 : 8;
  U64 k = U64{} + (first >> 1);
  for (int lane = 0; lane < kLanes<F64>; ++lane) k[lane] += uint64_t(lane);
  const U64 j = U64{} + pair, s = U64{} + stream, high = U64{} + (first >> 33 | fine);
  _Pragma("GCC unroll 1") for (int i = 0; i < Vectors; i += kTogether) {
    U64 c[kTogether][4];
    FASTRARE_UNROLL
    for (int n = 0; n < kTogether; ++n, k += kLanes<F64>)
      c[n][0] = j, c[n][1] = k, c[n][2] = s, c[n][3] = high;
    philox(c, keys, radii + i, angles + i);
  }
}
#endif

// One level, with a word for each of `Samples` consecutive samples from `first`.
template <int Samples>
FASTRARE_INLINE void level_words(const RoundKeys& keys, uint32_t stream, uint32_t pair, uint64_t first,
                                 uint32_t level, U32* words) {
  constexpr int kHalf = kGroup / 2 / kLanes<F32>;
  _Pragma("GCC unroll 1") for (int done = 0; done < Samples; done += kGroup, words += 2 * kHalf)
    consecutive_words<kHalf>(keys, stream, pair, 2 * block_of(first + uint64_t(done)),
                                            level << kLevelShift, (U64*)words, (U64*)(words + kHalf));
}

// Two levels of them, put together as radius and angle words: the coarse ones, or the `fine` ones.
template <int Samples>
FASTRARE_INLINE void sample_words(const RoundKeys& keys, uint32_t stream, uint32_t pair, uint64_t first,
                                  bool fine, U32* radii, U32* angles) {
  _Pragma("GCC unroll 1") for (uint32_t i = 0; i < 2; ++i)
    level_words<Samples>(keys, stream, pair, first, 2 * fine + i, i ? angles : radii);
  for (int i = 0; i < Samples / kLanes<F32>; ++i) {
    const U32 a = radii[i], b = angles[i];
    radii[i] = radius_word(a, b), angles[i] = fine ? fine_angle_word(a, b) : angle_word(a, b);
  }
}

}  // namespace fastrare::FASTRARE_ISA
