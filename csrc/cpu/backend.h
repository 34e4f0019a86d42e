// What each instruction set's build of the engine offers. Only plain data crosses this line:
// an inline library function compiled for AVX-512 could be picked by the linker for every caller.
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "../shared/ops.h"
#include "../shared/philox.h"

namespace fastrare {

// One register of the interpreter: 256 samples in float32, 128 in float64.
constexpr int kTileBytes = 1024;
template <class T> constexpr int kTile = kTileBytes / int(sizeof(T));

// An operand that is absent or, in a binary operation, the constant k[0].
constexpr int32_t kNone = -1;

// How many dot products are computed together, so that each operand is loaded once for all.
constexpr int kRows = 5;

// INPUT fills registers `to` and arg[0] with inputs 2 `slot` and 2 `slot` + 1; either may be kNone.
// A TERM whose `slot` is 1 has a packed operand, and two 16-bit factors in each of `single`.
// OUTPUT writes register arg[0] to output `slot`.
struct Instruction {
  Op op;
  int32_t to;
  int32_t arg[4];
  int32_t slot;
  double k[kRows];
  float single[kRows] = {};  // the same constants
};

// A bit for each sample of a tile. Doubt overrules failure.
struct Verdicts {
  uint64_t fails[kTile<float> / 64], doubt[kTile<float> / 64];
};

// Instructions of a screen as one loop over a tile, by backends/machine_code.py. It sets the bits
// of the samples that its WATCH and OUTPUT instructions mark.
struct Stretch {
  void (*run)(void* registers, const float* constants, Verdicts*);
  const float* constants;
};

struct Code {
  const Instruction* begin;
  const Instruction* end;
  const Stretch* stretches;
  const double* tables;
  void* registers;  // aligned to 64 bytes
};

// A matrix of points by inputs or outputs, with strides in elements.
template <class T> struct Strided {
  T* data;
  ptrdiff_t point, column;
};

// to = weights × from, times `leak` where `gate` is not positive; with no gate, where the sum is not.
// `from`, `gate` and `to` have `columns` to a row. backends/native.py lays out the same fields.
struct Dense {
  int64_t rows, columns, depth, weight_row, weight_step;
  const float *weights, *from, *gate;
  float* to;
  double leak;
};

struct Backend {
  const char* name;
  // Outputs at `n` given points.
  void (*evaluate64)(Code, Strided<const double>, ptrdiff_t n, Strided<double>);
  void (*evaluate32)(Code, Strided<const double>, ptrdiff_t n, Strided<double>);
  // Float32, on up to 64 tiles of samples from `first`, a multiple of the tile. A sample fails
  // where the output is at most 0. Returns a bit for each tile that is not wholly safe.
  uint64_t (*screen)(Code, Stream, uint64_t first, int tiles, Verdicts* verdicts);
  // Float64, on one tile of any samples.
  void (*decide)(Code, Stream, const uint64_t* samples, double* output);
  // One tile of a pair of inputs, into aligned memory.
  void (*normals32)(Stream, uint32_t pair, uint64_t first, float*, float*);
  void (*normals64)(Stream, uint32_t pair, const uint64_t* samples, double*, double*);
  void (*dense)(const Dense*);
  // The two stages of the generator on their own, for the known-answer and tail tests.
  void (*philox)(Stream, uint32_t* block);
  void (*box_muller)(uint64_t radius, uint64_t angle, double* pair);
};

namespace portable { extern const Backend backend; }
namespace avx2 { extern const Backend backend; }
namespace avx512 { extern const Backend backend; }

}  // namespace fastrare
