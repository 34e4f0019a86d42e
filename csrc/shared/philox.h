// Philox-4x32 with seven rounds (Salmon, Moraes, Dror and Shaw, 2011), and how samples are numbered in it.
//
// Inputs 2j and 2j+1 of a sample come from a Box-Muller radius and angle. Each has a word of 32
// bits, and a fine word of 32 more. They are taken from blocks whose counter is
// (j, low word of k, stream, high word of k).
//
// A sample takes one word of block k: see `block_of`. The top two bits of the counter give four
// levels of it. Each level adds 16 bits to the radius, from its high half, and 16 to the angle. So
// the first level alone is enough to screen a sample.
#pragma once

#include <stdint.h>

namespace fastrare {

constexpr uint32_t kPhiloxM0 = 0xD2511F53u, kPhiloxM1 = 0xCD9E8D57u;
constexpr uint32_t kPhiloxW0 = 0x9E3779B9u, kPhiloxW1 = 0xBB67AE85u;
constexpr int kRounds = 7;
constexpr int kLevelShift = 30;

struct Stream {
  uint64_t key;
  uint32_t number;
  bool rough = false;  // float32 normals come from the first level alone, as a screen may see them
};

// 128 samples share 32 blocks. The first 64 take words 1 and 0 of each block in turn,
// and the others words 3 and 2.
constexpr int kGroup = 128;
template <class Lanes> static inline Lanes block_of(Lanes sample) {
  return (sample >> 7 << 5) | (sample >> 1 & 31);
}

// A word of the radius or of the angle from two levels. The first gives the half plane.
template <class Lanes> static inline Lanes radius_word(Lanes a, Lanes b) {
  return (a & 0xFFFF0000u) | (b >> 16 & 0xFFFFu);
}
template <class Lanes> static inline Lanes angle_word(Lanes a, Lanes b) {
  return (a & 0xFFFEu) << 16 | (b & 0xFFFFu) << 1 | (a & 1u);
}
template <class Lanes> static inline Lanes fine_angle_word(Lanes a, Lanes b) {
  return (a & 0xFFFFu) << 16 | (b & 0xFFFFu);
}

// One round on words held in the low halves of 64-bit lanes. The high halves may hold anything,
// since `multiply` reads only the low ones; that saves all masking.
template <class Lanes, class Multiply>
static inline __attribute__((always_inline)) void philox_round(Lanes (&c)[4], Lanes key0,
                                                               Lanes key1, Multiply multiply) {
  const Lanes p0 = multiply(c[0], kPhiloxM0), p1 = multiply(c[2], kPhiloxM1);
  c[0] = (p1 >> 32) ^ (c[1] ^ key0);
  c[2] = (p0 >> 32) ^ (c[3] ^ key1);
  c[1] = p1;
  c[3] = p0;
}

static inline uint32_t philox_key0(uint64_t key, int round) {
  return uint32_t(key) + uint32_t(round) * kPhiloxW0;
}

static inline uint32_t philox_key1(uint64_t key, int round) {
  return uint32_t(key >> 32) + uint32_t(round) * kPhiloxW1;
}

}  // namespace fastrare
