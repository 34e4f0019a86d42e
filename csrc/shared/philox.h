// Philox-4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), and how samples are numbered in it.
//
// Inputs 2j and 2j+1 of samples 2k and 2k+1 come from the block whose counter is
// (j, low word of k, stream, high word of k). The even sample takes word 1 for its Box-Muller
// radius and word 3 for its angle; the odd sample takes words 0 and 2. The same counter with
// kFineBit set gives 32 further bits of each.
#pragma once

#include <stdint.h>

namespace fastrare {

constexpr uint32_t kPhiloxM0 = 0xD2511F53u, kPhiloxM1 = 0xCD9E8D57u;
constexpr uint32_t kPhiloxW0 = 0x9E3779B9u, kPhiloxW1 = 0xBB67AE85u;
constexpr int kPhiloxRounds = 10;
constexpr uint32_t kFineBit = 0x80000000u;

struct Stream {
  uint64_t key;
  uint32_t number;
};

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
