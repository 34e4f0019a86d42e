// What the kernels write and the launcher reads.
#pragma once

#include <stdint.h>

namespace fastrare {

constexpr uint64_t kListed = 1 << 18;
constexpr int kBlockThreads = 128;

// Each list holds its first kListed samples, in no order. Its counter goes on beyond that.
struct Counters {
  unsigned long long hits, doubts, ties;
  unsigned long long not_first_nan;  // the complement of the sample's number, so that 0 is none
};

struct State {
  Counters counters;
  uint64_t failing[kListed], doubtful[kListed], tied[kListed];
};

}  // namespace fastrare
