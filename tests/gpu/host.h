// Lets device code compile for the host, where the stand-in driver runs its threads one by one.
#include <math.h>
#include <stdint.h>
#include <string.h>

#define __global__
#define __device__
#define __constant__
#define __noinline__
#define __launch_bounds__(...)

struct Index {
  unsigned x;
};
static Index threadIdx, blockIdx, blockDim, gridDim;

extern "C" void set_thread(unsigned block, unsigned thread, unsigned blocks, unsigned threads) {
  blockIdx.x = block, threadIdx.x = thread, gridDim.x = blocks, blockDim.x = threads;
}

using Counter = unsigned long long;
static Counter atomicAdd(Counter* to, Counter value) { return (*to += value) - value; }
static void atomicMax(Counter* to, Counter value) { *to = value > *to ? value : *to; }

static float __uint_as_float(uint32_t bits) {
  float value;
  return memcpy(&value, &bits, sizeof value), value;
}
static uint32_t __float_as_uint(float value) {
  uint32_t bits;
  return memcpy(&bits, &value, sizeof bits), bits;
}
static uint32_t __umulhi(uint32_t a, uint32_t b) { return uint64_t(a) * b >> 32; }
static uint32_t __byte_perm(uint32_t low, uint32_t high, uint32_t picks) {
  uint32_t found = 0;
  for (int i = 0; i < 4; ++i) found |= uint32_t((uint64_t(high) << 32 | low) >> 8 * (picks >> 4 * i & 7) & 255) << 8 * i;
  return found;
}

// Each is off by about the most that the PTX manual allows.
static float quick_log2(float x) { return log2f(x) + 0x1p-22f; }
static float quick_sqrt(float x) { return sqrtf(x) * (1 + 0x1p-23f); }
#define __sinf(x) (sinf(x) + 0x1p-20f)
#define __cosf(x) (cosf(x) - 0x1p-20f)

static void sincospi(double t, double* s, double* c) { *s = sin(M_PI * t), *c = cos(M_PI * t); }
static void sincospif(float t, float* s, float* c) { *s = sin(M_PI * t), *c = cos(M_PI * t); }

template <class T> static T normcdf(T x) { return erfcl(-x / sqrtl(2)) / 2; }
template <class T> static T erfcx(T x) {
  return x < 100 ? expl((long double)x * x) * erfcl(x) : (1 - 0.5 / x / x) / x / sqrt(M_PI);
}
template <class T> static T normcdfinv(T p) {
  if (!(p > 0 && p < 1)) return p == 0 ? -INFINITY : p == 1 ? INFINITY : NAN;
  double low = -40, high = 40;
  for (int i = 0; i < 70; ++i) (normcdf<long double>((low + high) / 2) < p ? low : high) = (low + high) / 2;
  return low;
}
