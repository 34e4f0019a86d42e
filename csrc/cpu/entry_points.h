// The engine for one instruction set: include once, with FASTRARE_ISA naming its namespace.
#pragma once

#include "dense.h"
#include "interpreter.h"

namespace fastrare::FASTRARE_ISA {
namespace {

// Reads points from memory and writes outputs back.
template <class V> struct MemoryPort {
  Strided<const double> from;
  Strided<double> to;
  int count;

  void load(int column, V* vectors) const {
    if (!vectors) return;
    Scalar<V>* const lanes = reinterpret_cast<Scalar<V>*>(vectors);
    const double* const source = from.data + column * from.column;
    if (from.point == 1) for (int i = 0; i < count; ++i) lanes[i] = Scalar<V>(source[i]);
    else for (int i = 0; i < count; ++i) lanes[i] = Scalar<V>(source[i * from.point]);
    for (int i = count; i < kTile<Scalar<V>>; ++i) lanes[i] = lanes[0];
  }
  void input(int pair, V* x, V* y) const {
    if constexpr (!kSingle<V>) {
      if (x && y && from.column == 1 && count == kTile<double>) {
        const double* source = from.data + 2 * pair;
        for (int i = 0; i < kVectors<V>; ++i, source += kLanes<V> * from.point)
          load_pairs(source, from.point, x[i], y[i]);
        return;
      }
    }
    load(2 * pair, x), load(2 * pair + 1, y);
  }
  void watch(const V*, V) const {}
  void compiled(Stretch, void*) const { __builtin_trap(); }  // only a screen is compiled
  void output(int column, const V* vectors) const {
    const Scalar<V>* const lanes = reinterpret_cast<const Scalar<V>*>(vectors);
    for (int i = 0; i < count; ++i) to.data[column * to.column + i * to.point] = lanes[i];
  }
};

template <class V>
void evaluate(Code code, Strided<const double> from, ptrdiff_t n, Strided<double> to) {
  constexpr int kSize = kTile<Scalar<V>>;
  for (ptrdiff_t first = 0; first < n; first += kSize) {
    MemoryPort<V> port{from, to, int(n - first < kSize ? n - first : kSize)};
    port.from.data += first * from.point;
    port.to.data += first * to.point;
    run<V>(code, port);
  }
}

struct ScreenPort {
  const RoundKeys& keys;
  uint32_t stream;
  uint64_t first;
  Verdicts* verdicts;

  // Nearly every tile is wholly safe, so look first and write only then.
  template <class Value> void mark(uint64_t* words, F32 least, Value value) {
    if (__builtin_expect(all_above<kVectors<F32>>(least, value), 1)) return;
    constexpr int kInWord = 64 / kLanes<F32>;
    for (int i = 0; i < kVectors<F32>; i += kInWord) {
      uint64_t word = 0;
      FASTRARE_UNROLL
      for (int j = 0; j < kInWord; ++j) word |= not_above(least, value(i + j)) << j * kLanes<F32>;
      words[i / kInWord] |= word;
    }
  }
  void input(int pair, F32* x, F32* y) const {
    F32 unused[kVectors<F32>];
    normals(keys, stream, uint32_t(pair), first, x ? x : unused, y ? y : unused);
  }
  void watch(const F32* a, F32 guard) { mark(verdicts->doubt, guard, [=](int i) { return abs(a[i]); }); }
  void compiled(Stretch stretch, void* registers) { stretch.run(registers, stretch.constants, verdicts); }
  void output(int, const F32* a) { mark(verdicts->fails, F32{}, [=](int i) { return a[i]; }); }
};

uint64_t screen(Code code, Stream stream, uint64_t first, int tiles, Verdicts* verdicts) {
  const RoundKeys keys(stream);
  uint64_t marked = 0;
  for (int tile = 0; tile < tiles; ++tile, first += kTile<float>) {
    ScreenPort port{keys, stream.number, first, verdicts + tile};
    verdicts[tile] = {};
    run<F32>(code, port);
  }
  for (int tile = 0; tile < tiles; ++tile) {
    uint64_t some = 0;
    for (int word = 0; word < kTile<float> / 64; ++word) some |= verdicts[tile].fails[word] | verdicts[tile].doubt[word];
    marked |= uint64_t(some != 0) << tile;
  }
  return marked;
}

struct DecidePort {
  RoundKeys keys;
  uint32_t stream;
  const uint64_t* samples;
  double* to;

  void input(int pair, F64* x, F64* y) const {
    F64 unused[kVectors<F64>];
    normals(keys, stream, uint32_t(pair), samples, x ? x : unused, y ? y : unused);
  }
  void watch(const F64*, F64) const {}
  void compiled(Stretch, void*) const { __builtin_trap(); }
  void output(int, const F64* a) const { __builtin_memcpy(to, a, kTileBytes); }
};

void decide(Code code, Stream stream, const uint64_t* samples, double* output) {
  DecidePort port{RoundKeys(stream), stream.number, samples, output};
  run<F64>(code, port);
}

void normals32(Stream stream, uint32_t pair, uint64_t first, float* x, float* y) {
  normals(RoundKeys(stream), stream.number, pair, first, (F32*)x, (F32*)y);
}

void normals64(Stream stream, uint32_t pair, const uint64_t* samples, double* x, double* y) {
  normals(RoundKeys(stream), stream.number, pair, samples, (F64*)x, (F64*)y);
}

void philox_block(Stream stream, uint32_t* block) {
  U64 c[1][4];
  for (int i = 0; i < 4; ++i) c[0][i] = U64{} + block[i];
  U64 halves[2];
  philox(c, RoundKeys(stream), halves, halves + 1);
  for (int i = 0; i < 4; ++i) block[i] = uint32_t(halves[i / 2][kLanes<F64> - 1] >> (i % 2 ? 0 : 32));
}

void box_muller_pair(uint64_t radius, uint64_t angle, double* pair) {
  F64 x, y;
  const F64 squared = squared_radius(U64{} + (radius >> 32), U64{} + radius);
  rotate(squared, U64{} + (angle >> 32), U64{} + angle, x, y);
  pair[0] = x[0], pair[1] = y[0];
}

}  // namespace

#define FASTRARE_QUOTE(name) #name
#define FASTRARE_NAME(name) FASTRARE_QUOTE(name)
const Backend backend = {FASTRARE_NAME(FASTRARE_ISA), evaluate<F64>, evaluate<F32>, screen, decide,
                         normals32, normals64, dense, philox_block, box_muller_pair};

}  // namespace fastrare::FASTRARE_ISA
