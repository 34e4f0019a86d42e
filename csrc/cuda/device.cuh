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

// `high` has the block number's high word, and the level. The rounds are `philox_round`'s, in 32 bits.
static inline Block philox(uint64_t key, uint32_t pair, uint32_t low, uint32_t high) {
  Block c{{pair, low, 0, high}};
#pragma unroll
  for (int round = 0; round < kRounds; ++round)
    c = {{__umulhi(kPhiloxM1, c.word[2]) ^ c.word[1] ^ uint32_t(philox_key0(key, round)), kPhiloxM1 * c.word[2],
          __umulhi(kPhiloxM0, c.word[0]) ^ c.word[3] ^ uint32_t(philox_key1(key, round)), kPhiloxM0 * c.word[0]}};
  return c;
}

// With selects, as an index that is not constant would put the block in memory.
static inline uint32_t word_at(const Block& block, uint32_t index) {
  return index & 2 ? (index & 1 ? block.word[3] : block.word[2]) : index & 1 ? block.word[1] : block.word[0];
}

static inline uint64_t sample_at(uint64_t block, uint32_t index) {
  return (block >> 5 << 7) | (index & 2) << 5 | (block & 31) << 1 | (~index & 1);
}

struct Pair {
  double x, y;
};

// Out of line, as it is long and seldom runs.
static __noinline__ Pair exact_normals(uint64_t key, uint32_t pair, uint64_t sample) {
  double x, y;
  const uint64_t block = block_of(sample);
  const uint32_t index = uint32_t((sample >> 5 & 2) | (~sample & 1));
  uint32_t w[4];
#pragma unroll
  for (uint32_t level = 0; level < 4; ++level)
    w[level] = word_at(philox(key, pair, uint32_t(block), uint32_t(block >> 32) | level << kLevelShift), index);
  const uint32_t radius = radius_word(w[0], w[1]), angle = angle_word(w[0], w[1]);
  const uint32_t fine_radius = radius_word(w[2], w[3]), fine_angle = fine_angle_word(w[2], w[3]);
  const double r = sqrt(-2 * log((radius + (fine_radius + 0.5) * 0x1p-32) * 0x1p-32));
  sincospi(int32_t(angle & ~1u) * 0x1p-32 + (fine_angle + 0.5) * 0x1p-63, &y, &x);
  return {x * (angle & 1 ? -r : r), y * (angle & 1 ? -r : r)};
}

#if FASTRARE_DIM
// A given point, whose inputs lie `stride` apart, as do its outputs.
struct Sample {
  const double* inputs;
  uint64_t stride;

  void normals(uint32_t pair, double& x, double& y) const {
    x = inputs[2 * pair * stride], y = inputs[(2 * pair + (2 * pair + 1 < FASTRARE_DIM)) * stride];
  }
};
#else
struct Sample {
  uint64_t key, number;
  static constexpr uint64_t stride = 1;

  void normals(uint32_t pair, double& x, double& y) const {
    const Pair found = exact_normals(key, pair, number);
    x = found.x, y = found.y;
  }
};
#endif

#if FASTRARE_LANES
#include "lanes.cuh"
#endif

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

template <uint64_t Size> static inline void append(unsigned long long& counter, uint64_t (&list)[Size], uint64_t sample) {
  const unsigned long long place = atomicAdd(&counter, 1ull);
  if (place < Size) list[place] = sample;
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

static inline uint32_t thread_number() { return blockIdx.x * blockDim.x + threadIdx.x; }
static inline uint32_t thread_count() { return gridDim.x * blockDim.x; }

// The printed graph defines these. A verdict is 1 for a failure, 0, 2 for a tie, or NaN.
static inline void exact(Sample sample, double* outputs);
#if FASTRARE_LANES
// In float32. A lane fails where its margin is at most 0. Its doubt is 0, and turns to NaN where
// float64 must decide.
static inline void screened(Lanes lanes, float (&margins)[kLanes], float (&doubts)[kLanes]);

// `start` and `stop` lie within one span of kSpan samples, so that the loop counts in 32 bits.
extern "C" __global__ void __launch_bounds__(kBlockThreads, FASTRARE_LANES == 4 ? 3 : 2)
    screen(State* state, uint64_t key, uint64_t start, uint64_t stop, int chunk) {
  constexpr uint32_t kParts = 4 / kLanes;  // threads a block of words
  const uint64_t base = start / kGroup * (kGroup / 4);
  const uint32_t items = uint32_t(((stop - 1) / kGroup + 1) * (kGroup / 4) - base) * kParts;
  Hits hits{*state};
  for (uint32_t item = thread_number(); item < items; item += thread_count()) {
    const Lanes lanes{key, uint32_t(base) + item / kParts, uint32_t(base >> 32), item % kParts * kLanes};
    float margins[kLanes], doubts[kLanes] = {};
    bool are_safe = true;
    screened(lanes, margins, doubts);
    FOR_LANES are_safe &= margins[lane] > doubts[lane];
    if (are_safe) continue;
    FOR_LANES {
      const uint64_t sample = sample_at(base + item / kParts, lanes.first + lane);
      if (margins[lane] > doubts[lane] || sample < start || sample >= stop) continue;
      if (margins[lane] <= doubts[lane]) hits.add(sample);
      else append(state->counters.doubts[chunk], state->doubtful, sample);
    }
  }
  hits.finish();
}
#endif

#if FASTRARE_DIM
// Of `count` points. Both arrays have a row for each input or output.
extern "C" __global__ void __launch_bounds__(kBlockThreads, 1)
    evaluate(double* outputs, uint64_t points, uint64_t, uint64_t count) {
  for (uint64_t i = thread_number(); i < count; i += thread_count())
    exact({reinterpret_cast<const double*>(points) + i, count}, outputs + i);
}

// Draws samples `start` to `stop`, moves each to its coordinates on some orthonormal axes, and gives
// its verdict. See `Sifting` for the memory.
extern "C" __global__ void __launch_bounds__(kBlockThreads, 1)
    sift(Sifting* sifting, uint64_t key, uint64_t start, uint64_t stop) {
  const Sifting own = *sifting;
  const uint64_t count = stop - start;
  for (uint64_t i = thread_number(); i < count; i += thread_count()) {
    double* const point = own.points + i;
    for (uint64_t pair = 0; pair < own.pairs; ++pair) {
      const Pair found = exact_normals(key, uint32_t(pair), start + i);
      point[2 * pair * count] = found.x, point[(2 * pair + 1) * count] = found.y;
    }
    for (uint64_t axis = 0; axis < own.axes; ++axis) {
      const uint64_t first = own.starts[axis], end = own.starts[axis + 1];
      double move = own.coordinates[i * own.axes + axis];
      for (uint64_t k = first; k < end; ++k) move -= own.factors[k] * point[own.columns[k] * count];
      for (uint64_t k = first; k < end; ++k) point[own.columns[k] * count] += move * own.factors[k];
    }
    exact({point, count}, own.verdicts + i);
  }
}
#else
// Samples `start` to `stop` or, given a `chunk` from 0, those that its screen has just listed.
extern "C" __global__ void __launch_bounds__(kBlockThreads, 1)
    decide(State* state, uint64_t key, uint64_t start, uint64_t stop, int chunk) {
  if (chunk >= 0) stop = state->counters.doubts[chunk] < stop ? state->counters.doubts[chunk] : stop;
  Hits hits{*state};
  for (uint64_t i = start + thread_number(); i < stop; i += thread_count()) {
    const uint64_t sample = chunk >= 0 ? state->doubtful[i] : i;
    double verdict;
    exact({key, sample}, &verdict);
    if (verdict != verdict) atomicMax(&state->counters.not_first_nan, ~(unsigned long long)sample);
    else if (verdict == 1) hits.add(sample);
    else if (verdict != 0) append(state->counters.ties, state->tied, sample);
  }
  hits.finish();
}
#endif

}  // namespace fastrare
