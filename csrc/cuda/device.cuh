// The generator, special functions and kernels around the CUDA source that backends/cuda/source.py
// writes for a graph. The samples are those of csrc/cpu/normals.h.
#pragma once

#include "philox.h"
#include "state.h"
#include "table.h"

namespace fastrare {

struct Block {
  uint32_t word[4];
};

static inline Block philox(uint64_t key, uint32_t pair, uint64_t k, uint32_t fine) {
  uint64_t c[4] = {pair, k, 0, (k >> 32) | fine};
  const auto multiply = [](uint64_t a, uint32_t b) { return uint64_t(uint32_t(a)) * b; };
#pragma unroll
  for (int round = 0; round < kRounds; ++round)
    philox_round<uint64_t>(c, philox_key0(key, round), philox_key1(key, round), multiply);
  return {{uint32_t(c[0]), uint32_t(c[1]), uint32_t(c[2]), uint32_t(c[3])}};
}

// The radius words of samples 2k + 1 and 2k and then their angle words, coarse or `fine`.
static inline Block words(uint64_t key, uint32_t pair, uint64_t k, bool fine) {
  const uint64_t block = block_of(2 * k);
  const Block a = philox(key, pair, block, (2u * fine) << kLevelShift);
  const Block b = philox(key, pair, block, (2u * fine + 1) << kLevelShift);
  const bool back = 2 * k & kGroup / 2;
  Block found;
#pragma unroll
  for (int i = 0; i < 2; ++i) {
    const uint32_t first = back ? a.word[i + 2] : a.word[i], second = back ? b.word[i + 2] : b.word[i];
    found.word[i] = radius_word(first, second);
    found.word[i + 2] = fine ? fine_angle_word(first, second) : angle_word(first, second);
  }
  return found;
}

struct Pair {
  double x, y;
};

// Out of line, as it is long and seldom runs.
static __noinline__ Pair exact_normals(uint64_t key, uint32_t pair, uint64_t sample) {
  double x, y;
  const Block coarse = words(key, pair, sample >> 1, false), fine = words(key, pair, sample >> 1, true);
  const bool odd = sample & 1;
  const uint32_t radius = odd ? coarse.word[0] : coarse.word[1], angle = odd ? coarse.word[2] : coarse.word[3];
  const uint32_t fine_radius = odd ? fine.word[0] : fine.word[1], fine_angle = odd ? fine.word[2] : fine.word[3];
  const double r = sqrt(-2 * log((radius + (fine_radius + 0.5) * 0x1p-32) * 0x1p-32));
  sincospi(int32_t(angle & ~1u) * 0x1p-32 + (fine_angle + 0.5) * 0x1p-63, &y, &x);
  return {x * (angle & 1 ? -r : r), y * (angle & 1 ? -r : r)};
}

// Given points have a row of FASTRARE_DIM each, and `key` is their address. With 0, samples are drawn.
static inline void normals(uint64_t key, uint32_t pair, uint64_t sample, double& x, double& y) {
  if (!FASTRARE_DIM) {
    const Pair found = exact_normals(key, pair, sample);
    x = found.x, y = found.y;
    return;
  }
  const double* const point = reinterpret_cast<const double*>(key) + sample * FASTRARE_DIM;
  x = point[2 * pair], y = point[2 * pair + (2 * pair + 1 < FASTRARE_DIM)];
}

// A radius word near either end has too few digits for float32, and puts the sample in doubt.
static inline void normals(uint32_t radius, uint32_t angle, float& x, float& y, bool& sure) {
  constexpr uint32_t kEdge = 1u << 17;
  sure &= radius + kEdge >= 2 * kEdge;
  const float r = sqrtf(-2 * logf(float(radius) * 0x1p-32f));
  sincospif(float(int32_t(angle)) * 0x1p-32f, &y, &x);
  x *= angle & 1 ? -r : r, y *= angle & 1 ? -r : r;
}

static inline bool bounded(float x) { return fabs(x) <= 0x1.fffffep127f; }

static __noinline__ double look_up(int place, double x) { return Table{tables + place}(x); }

// Both keep a NaN, as NumPy's do.
template <class T> static inline T minimum(T x, T y) { return x != x ? x : x < y ? x : y; }
template <class T> static inline T maximum(T x, T y) { return x != x ? x : x > y ? x : y; }

template <class T> static inline T expit(T x) {
  const T e = exp(-fabs(x));
  return (x > 0 ? T(1) : e) / (e + 1);
}

template <class T> static inline T log_ndtr(T x) {
  if (x > 0) return log1p(-normcdf(-x));
  return log(T(0.5) * erfcx(x * T(-0.7071067811865476))) - T(0.5) * x * x;
}

static inline void append(unsigned long long& counter, uint64_t* list, uint64_t sample) {
  const unsigned long long place = atomicAdd(&counter, 1ull);
  if (place < kListed) list[place] = sample;
}

// Counts in a register once the list is full, so that common failures do not queue for one address.
struct Hits {
  State& state;
  unsigned long long unlisted = 0;
  bool full = false;

  void add(uint64_t sample) {
    if (full) {
      ++unlisted;
      return;
    }
    const unsigned long long place = atomicAdd(&state.counters.hits, 1ull);
    full = place >= kListed;
    if (!full) state.failing[place] = sample;
  }
  void finish() {
    if (unlisted) atomicAdd(&state.counters.hits, unlisted);
  }
};

static inline uint64_t thread_number() { return uint64_t(blockIdx.x) * blockDim.x + threadIdx.x; }
static inline uint64_t thread_count() { return uint64_t(gridDim.x) * blockDim.x; }

// The printed graph defines these. `exact` gives 1 for a failure, 0, 2 for a tie, or NaN.
static inline double exact(uint64_t key, uint64_t sample);
#if FASTRARE_SCREEN
// Samples 2k and 2k + 1 in float32. Each fails where its margin is at most 0, if it is `sure`.
static inline void rough(uint64_t key, uint64_t k, float (&margins)[2], bool (&sure)[2]);

extern "C" __global__ void __launch_bounds__(kBlockThreads, 4)
    screen(State* state, uint64_t key, uint64_t start, uint64_t stop) {
  Hits hits{*state};
  for (uint64_t k = start / 2 + thread_number(); 2 * k < stop; k += thread_count()) {
    float margins[2];
    bool sure[2] = {true, true};
    rough(key, k, margins, sure);
#pragma unroll
    for (int odd = 0; odd < 2; ++odd) {
      const uint64_t sample = 2 * k + odd;
      if ((sure[odd] && margins[odd] > 0) || sample < start || sample >= stop) continue;
      if (sure[odd] && margins[odd] <= 0) hits.add(sample);
      else append(state->counters.doubts, state->doubtful, sample);
    }
  }
  hits.finish();
}
#endif

#if FASTRARE_DIM
extern "C" __global__ void __launch_bounds__(kBlockThreads, 1)
    judge(double* verdicts, uint64_t points, uint64_t start, uint64_t stop) {
  for (uint64_t i = start + thread_number(); i < stop; i += thread_count()) verdicts[i] = exact(points, i);
}
#else
// Samples `start` to `stop` or, if `listed`, those at these places of the doubtful list.
extern "C" __global__ void __launch_bounds__(kBlockThreads, 1)
    decide(State* state, uint64_t key, uint64_t start, uint64_t stop, int listed) {
  Hits hits{*state};
  for (uint64_t i = start + thread_number(); i < stop; i += thread_count()) {
    const uint64_t sample = listed ? state->doubtful[i] : i;
    const double verdict = exact(key, sample);
    if (verdict != verdict) atomicMax(&state->counters.not_first_nan, ~(unsigned long long)sample);
    else if (verdict == 1) hits.add(sample);
    else if (verdict != 0) append(state->counters.ties, state->tied, sample);
  }
  hits.finish();
}
#endif

}  // namespace fastrare
