// A dense layer on a batch held by rows. Its matrices fit the cache, so nothing is packed as a BLAS
// would, and the activation is applied while the sums are still in registers.
#pragma once

#include "backend.h"
#include "simd.h"

namespace fastrare::FASTRARE_ISA {

// Three vectors of sums for each of these rows fill most of the registers.
constexpr int kDenseRows = FASTRARE_BYTES == 64 ? 8 : 4;

FASTRARE_INLINE F32 load_unaligned(const float* from) {
  F32 vector;
  __builtin_memcpy(&vector, from, sizeof vector);
  return vector;
}

// A vector that would pass the end of a row is moved back, and so repeats some columns.
template <int Rows, int Vectors>
static void dense_block(const Dense& layer, int64_t row, int64_t column) {
  const int64_t n = layer.columns, down = layer.weight_row;
  const int64_t last = column + (Vectors - 1) * kLanes<F32>;
  const int64_t back = last + kLanes<F32> > n ? last + kLanes<F32> - n : 0;
  const auto at = [=](int v) { return column + v * kLanes<F32> - (v == Vectors - 1 ? back : 0); };
  F32 sums[Rows][Vectors] = {};
  const float *weights = layer.weights + row * down, *from = layer.from;
  for (int64_t k = layer.depth; k; --k, weights += layer.weight_step, from += n) {
    F32 values[Vectors];
    FASTRARE_UNROLL
    for (int v = 0; v < Vectors; ++v) values[v] = load_unaligned(from + at(v));
    FASTRARE_UNROLL
    for (int r = 0; r < Rows; ++r) {
      const F32 weight = weights[r * down] - F32{};
      FASTRARE_UNROLL
      for (int v = 0; v < Vectors; ++v) sums[r][v] = fma(weight, values[v], sums[r][v]);
    }
  }
  const F32 leak = splat<F32>(layer.leak);
  const float* const gate = layer.gate;
  float* const to = layer.to;
  FASTRARE_UNROLL
  for (int r = 0; r < Rows; ++r) {
    FASTRARE_UNROLL
    for (int v = 0; v < Vectors; ++v) {
      const int64_t place = (row + r) * n + at(v);
      const F32 sum = sums[r][v], sign = gate ? load_unaligned(gate + place) : sum;
      const F32 result = sign > 0 ? sum : leak * sum;
      __builtin_memcpy(to + place, &result, sizeof result);
    }
  }
}

template <int Vectors> static void dense_columns(const Dense& layer, int64_t column) {
  int64_t row = 0;
  for (; row + kDenseRows <= layer.rows; row += kDenseRows)
    dense_block<kDenseRows, Vectors>(layer, row, column);
  for (; row < layer.rows; ++row) dense_block<1, Vectors>(layer, row, column);
}

// For a batch narrower than a vector.
static void dense_scalars(const Dense& layer) {
  for (int64_t place = 0; place < layer.rows * layer.columns; ++place) {
    const float* const weights = layer.weights + place / layer.columns * layer.weight_row;
    const float* const from = layer.from + place % layer.columns;
    float sum = 0;
    for (int64_t k = 0; k < layer.depth; ++k) sum += weights[k * layer.weight_step] * from[k * layer.columns];
    layer.to[place] = (layer.gate ? layer.gate[place] : sum) > 0 ? sum : float(layer.leak) * sum;
  }
}

static void dense(const Dense* layer) {
  if (layer->columns < kLanes<F32>) return dense_scalars(*layer);
  for (int64_t column = 0; column < layer->columns;) {
    const int64_t left = (layer->columns - column - 1) / kLanes<F32> + 1;
    const int64_t vectors = left == 4 ? 2 : left < 3 ? left : 3;
    (vectors == 3 ? dense_columns<3> : vectors == 2 ? dense_columns<2> : dense_columns<1>)(*layer, column);
    column += vectors * kLanes<F32>;
  }
}

}  // namespace fastrare::FASTRARE_ISA
