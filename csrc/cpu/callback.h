// A program and the generator behind plain C functions, for code compiled by Numba to call.
#pragma once

#include <algorithm>

#include "program.h"

namespace fastrare {

// `n` float32 normals in no particular layout. Each `block` starts a sequence of its own.
inline void fill_normals(const Backend* backend, uint64_t key, uint64_t block, int64_t n, float* to) {
  constexpr int64_t kPair = 2 * kTile<float>;
  alignas(64) float pair[kPair];
  for (int64_t done = 0; done < n; done += kPair) {
    backend->normals32({key, 0}, uint32_t(done / kPair), block * kTile<float>, pair, pair + kTile<float>);
    std::copy_n(pair, std::min(kPair, n - done), to + done);
  }
}

// For one thread at a time.
struct Callback {
  Callback(const Backend& backend, const Program& program) : backend(backend), workspace(program) {}

  // The program's one output at the `n` rows of `points`.
  static void evaluate(Callback* self, const double* points, int64_t n, int64_t dim, double* to) {
    self->backend.evaluate64(self->workspace.code, {points, dim, 1}, n, {to, 1, 0});
  }

  const Backend& backend;
  Workspace workspace;
};

}  // namespace fastrare
