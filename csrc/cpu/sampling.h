// Drawing and counting over ranges of sample numbers, on any backend.
#pragma once

#include <optional>
#include <vector>

#include "program.h"

namespace fastrare {

// Those that this processor can run, the widest first.
std::vector<const Backend*> available_backends();

struct Tally {
  uint64_t hits = 0;
  uint64_t rechecked = 0;         // samples that the screen left to float64
  std::vector<uint64_t> failing;  // the first ones
  std::vector<uint64_t> close;    // some of those rechecked
  std::vector<uint64_t> tied;     // all that rounding could decide either way; not among the hits
  std::optional<uint64_t> first_nan;
};

// Counts samples in [start, stop) for which `exact` gives 1; it gives 0, 2 (a tie) or NaN for the others.
// `screen`, if any, decides in float32 those that none of its watches puts in doubt.
Tally count(const Backend& backend, const Program& exact, const Program* screen, Stream stream,
            uint64_t start, uint64_t stop, size_t keep);

// The first `dim` inputs of the listed samples.
void normals64(const Backend& backend, Stream stream, const uint64_t* samples, ptrdiff_t n, int dim,
               Strided<double> to);

// The same for samples from `start` on, as the screen sees them.
void normals32(const Backend& backend, Stream stream, uint64_t start, ptrdiff_t n, int dim,
               Strided<double> to);

}  // namespace fastrare
