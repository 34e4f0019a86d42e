// The float32 normals of the one, two or four samples that a thread screens together. They take
// neighbouring words of one block. device.cuh includes this, within its namespace.
#pragma once

constexpr int kLanes = FASTRARE_LANES;
#define FOR_LANES _Pragma("unroll") for (uint32_t lane = 0; lane < kLanes; ++lane)

constexpr float kPi = 3.14159265f, kMinusTwoLogTwo = -1.38629436f;

static inline float not_a_number() { return __uint_as_float(~0u); }

// The hardware's own, good to 2^-22. Neither handles a subnormal number, and neither meets one.
#ifdef __CUDA_ARCH__
static inline float quick_log2(float x) {
  asm("lg2.approx.ftz.f32 %0, %0;" : "+f"(x));
  return x;
}
static inline float quick_sqrt(float x) {
  asm("sqrt.approx.ftz.f32 %0, %0;" : "+f"(x));
  return x;
}
#endif

// From a uniform, and from the first level's angle. Its 16 bits become a float by lying in the
// mantissa of 2^23, as a conversion would queue with the logarithm, the root and the sines.
static inline void rough_pair(float uniform, uint32_t word, float& x, float& y) {
  const float radius = __uint_as_float(__float_as_uint(quick_sqrt(kMinusTwoLogTwo * quick_log2(uniform))) ^ word << 31);
  const float steps = __uint_as_float((word & 0xFFFFu) ^ 0x4B008000u) - (0x1p23f + 0x1p15f);
  x = radius * __cosf(steps * (kPi * 0x1p-16f)), y = radius * __sinf(steps * (kPi * 0x1p-16f));
}

struct Lanes {
  uint64_t key;
  uint32_t low, high;  // of the block's number
  uint32_t first;      // word

  void words(uint32_t pair, uint32_t level, uint32_t (&to)[kLanes]) const {
    const Block block = philox(key, pair, low, high | level << kLevelShift);
    FOR_LANES to[lane] = word_at(block, kLanes == 4 ? lane : first + lane);
  }

#if FASTRARE_ROUGH
  // From the first level alone, but where the radius is so large that 16 bits are too few.
  void normals(uint32_t pair, float (&x)[kLanes], float (&y)[kLanes], float (&doubts)[kLanes]) const {
    constexpr uint32_t kEdge = 32u << 16, kLeastWord = 1u << 9;
    uint32_t own[kLanes], least = ~0u;
    float uniforms[kLanes];
    words(pair, 0, own);
    FOR_LANES {
      least = own[lane] < least ? own[lane] : least;
      uniforms[lane] = fmaf(__uint_as_float(__byte_perm(own[lane], 0x4B000000u, 0x7432)), 0x1p-16f, 0x1p-17f - 128);
    }
    if (__builtin_expect(least < kEdge, 0)) {
      const Block second = second_level(key, pair, low, high);
      FOR_LANES {
        const uint32_t radius = radius_word(own[lane], word_at(second, first + lane));
        if (radius < kEdge) uniforms[lane] = (float(radius) + 0.5f) * 0x1p-32f;
        if (radius < kLeastWord) doubts[lane] = not_a_number();
      }
    }
    FOR_LANES rough_pair(uniforms[lane], own[lane], x[lane], y[lane]);
  }

  static __noinline__ Block second_level(uint64_t key, uint32_t pair, uint32_t low, uint32_t high) {
    return philox(key, pair, low, high | 1u << kLevelShift);
  }
#else
  // A radius word near either end has too few digits for float32, and puts the sample in doubt.
  void normals(uint32_t pair, float (&x)[kLanes], float (&y)[kLanes], float (&doubts)[kLanes]) const {
    constexpr uint32_t kEdge = 1u << 17;
    uint32_t a[kLanes], b[kLanes];
    words(pair, 0, a), words(pair, 1, b);
    FOR_LANES {
      const uint32_t radius = radius_word(a[lane], b[lane]), angle = angle_word(a[lane], b[lane]);
      if (radius + kEdge < 2 * kEdge) doubts[lane] = not_a_number();
      const float r = sqrtf(-2 * logf(float(radius) * 0x1p-32f));
      sincospif(float(int32_t(angle)) * 0x1p-32f, &y[lane], &x[lane]);
      x[lane] *= angle & 1 ? -r : r, y[lane] *= angle & 1 ? -r : r;
    }
  }
#endif
};
