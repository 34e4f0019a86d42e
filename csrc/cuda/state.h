// What the kernels write and the launcher reads.
#pragma once

#include <stdint.h>

namespace fastrare {

constexpr uint64_t kListed = 1 << 18, kDoubtful = 1 << 21;
constexpr uint64_t kSpan = uint64_t(1) << 31;  // samples; no launch of a screen crosses a multiple
constexpr int kChunks = 64;                    // that are screened and decided between two waits
constexpr int kBlockThreads = 128;

// Each list holds its first samples, in no order. Its counter goes on beyond that.
struct Counters {
  unsigned long long hits, ties;
  unsigned long long not_first_nan;  // the complement of the sample's number, so that 0 is none
  unsigned long long doubts[kChunks];
};

struct State {
  Counters counters;
  uint64_t failing[kListed], tied[kListed];
  uint64_t doubtful[kDoubtful];  // of one chunk after another
};

// A batch of sieved samples. The axes are the rows of a sparse matrix.
struct Sifting {
  uint64_t pairs, axes;
  const uint64_t *starts, *columns;
  const double *factors, *coordinates;
  double *points, *verdicts;
};

}  // namespace fastrare
