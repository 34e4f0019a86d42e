#include "sampling.h"

#include <algorithm>
#include <cfenv>
#include <cmath>
#include <cstring>

namespace fastrare {
namespace {

constexpr size_t kCloseKept = 32;
constexpr uint64_t kBlock = 64 * kTile<float>;

class Counter {
 public:
  Counter(const Backend& backend, const Program& exact, Stream stream, size_t keep)
      : backend_(backend), exact_(exact), stream_(stream), keep_(keep) {}

  void fail(uint64_t sample) {
    ++tally_.hits;
    if (tally_.failing.size() >= keep_ && !(keep_ && sample < tally_.failing.front())) return;
    // Rechecked samples arrive late, so a heap keeps the lowest numbers.
    if (tally_.failing.size() == keep_) {
      std::pop_heap(tally_.failing.begin(), tally_.failing.end());
      tally_.failing.pop_back();
    }
    tally_.failing.push_back(sample);
    std::push_heap(tally_.failing.begin(), tally_.failing.end());
  }

  void decide(uint64_t sample) {
    waiting_[size_++] = sample;
    if (size_ == kTile<double>) flush();
  }

  void recheck(uint64_t sample) {
    if (tally_.rechecked++ < kCloseKept) tally_.close.push_back(sample);
    decide(sample);
  }

  bool met_nan() const { return tally_.first_nan.has_value(); }

  Tally finish() {
    if (size_) flush();
    std::sort_heap(tally_.failing.begin(), tally_.failing.end());
    return std::move(tally_);
  }

 private:
  void flush() {
    double verdicts[kTile<double>];
    std::fill(waiting_ + size_, waiting_ + kTile<double>, waiting_[0]);
    backend_.decide(exact_.code, stream_, waiting_, verdicts);
    for (int i = 0; i < size_; ++i) {
      if (verdicts[i] == 0) continue;
      if (verdicts[i] == 1) fail(waiting_[i]);
      else if (!std::isnan(verdicts[i])) tally_.tied.push_back(waiting_[i]);
      else if (!met_nan()) tally_.first_nan = waiting_[i];
    }
    size_ = 0;
  }

  const Backend& backend_;
  Workspace exact_;
  Stream stream_;
  size_t keep_;
  Tally tally_;
  uint64_t waiting_[kTile<double>];
  int size_ = 0;
};

// Screens [start, stop), which lies within one block.
void screen_block(const Backend& backend, Code code, Stream stream, uint64_t start, uint64_t stop,
                  Counter& counter) {
  Verdicts verdicts[kBlock / kTile<float>];
  const uint64_t first = start - start % kTile<float>;
  const int tiles = int((stop - first - 1) / kTile<float>) + 1;
  std::feclearexcept(FE_OVERFLOW);
  uint64_t marked = backend.screen(code, stream, first, tiles, verdicts);

  // An overflow can vanish on the way to the output, as in 1 / inf.
  if (std::fetestexcept(FE_OVERFLOW)) {
    for (uint64_t sample = start; sample < stop; ++sample) counter.recheck(sample);
    return;
  }
  for (; marked; marked &= marked - 1) {
    const int tile = __builtin_ctzll(marked);
    for (int word = 0; word < kTile<float> / 64; ++word) {
      const uint64_t doubt = verdicts[tile].doubt[word];
      for (uint64_t left = doubt | verdicts[tile].fails[word]; left; left &= left - 1) {
        const int bit = __builtin_ctzll(left);
        const uint64_t sample = first + uint64_t(tile * kTile<float> + word * 64 + bit);
        if (sample < start || sample >= stop) continue;
        if (doubt >> bit & 1) counter.recheck(sample);
        else counter.fail(sample);
      }
    }
  }
}

template <class T>
void store_pair(const T (&pair)[2][kTile<T>], ptrdiff_t from, ptrdiff_t n, int column, int dim,
                Strided<double> to) {
  for (int half = 0; half < 2 && column + half < dim; ++half) {
    double* const out = to.data + (column + half) * to.column;
    if (to.point == 1) std::copy_n(pair[half] + from, n, out);
    else for (ptrdiff_t i = 0; i < n; ++i) out[i * to.point] = pair[half][from + i];
  }
}

}  // namespace

std::vector<const Backend*> available_backends() {
  std::vector<const Backend*> found;
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
    found.push_back(&avx512::backend);
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    found.push_back(&avx2::backend);
#endif
  found.push_back(&portable::backend);
  return found;
}

Tally count(const Backend& backend, const Program& exact, const Program* screen, Stream stream,
            uint64_t start, uint64_t stop, size_t keep) {
  Counter counter(backend, exact, stream, keep);
  std::optional<Workspace> workspace;
  if (screen) workspace.emplace(*screen);
  Stream screened = stream;
  screened.rough = screen && screen->rough;
  while (start < stop && !counter.met_nan()) {
    const uint64_t end = std::min(stop, start - start % kBlock + kBlock);
    if (screen) screen_block(backend, workspace->code, screened, start, end, counter);
    else for (uint64_t sample = start; sample < end; ++sample) counter.decide(sample);
    start = end;
  }
  return counter.finish();
}

void normals64(const Backend& backend, Stream stream, const uint64_t* samples, ptrdiff_t n, int dim,
               Strided<double> to) {
  alignas(64) double pair[2][kTile<double>];
  for (ptrdiff_t done = 0; done < n; done += kTile<double>) {
    const ptrdiff_t size = std::min<ptrdiff_t>(kTile<double>, n - done);
    uint64_t tile[kTile<double>] = {};
    std::copy_n(samples + done, size, tile);
    for (int column = 0; column < dim; column += 2) {
      backend.normals64(stream, uint32_t(column / 2), tile, pair[0], pair[1]);
      store_pair(pair, 0, size, column, dim, to);
    }
    to.data += size * to.point;
  }
}

void normals32(const Backend& backend, Stream stream, uint64_t start, ptrdiff_t n, int dim,
               Strided<double> to) {
  alignas(64) float pair[2][kTile<float>];
  while (n > 0) {
    const ptrdiff_t skip = ptrdiff_t(start % kTile<float>), size = std::min(kTile<float> - skip, n);
    for (int column = 0; column < dim; column += 2) {
      backend.normals32(stream, uint32_t(column / 2), start - skip, pair[0], pair[1]);
      store_pair(pair, skip, size, column, dim, to);
    }
    to.data += size * to.point, start += size, n -= size;
  }
}

}  // namespace fastrare
