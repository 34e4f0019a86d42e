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

static double __longlong_as_double(long long bits) {
  double value;
  memcpy(&value, &bits, sizeof value);
  return value;
}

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
