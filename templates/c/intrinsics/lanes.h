/* What the plain C models of the vector intrinsics share. They need GCC or Clang, and a
 * little-endian processor. */
#include <stdint.h>

#define MODEL static inline __attribute__((always_inline, unused))
#define EACH_LANE(count) _Pragma("GCC unroll 32") for (int n = 0; n < (count); n++)

/* The body of a function that gives a vector, with `value` in each lane `n`. */
#define LANES(vector, value) { \
    vector result = {0}; \
    EACH_LANE((int)(sizeof result / sizeof result[0])) { \
        result[n] = (__typeof__(result[0]))(value); \
    } \
    return result; \
}

MODEL int32_t model_min(int32_t a, int32_t b) { return a < b ? a : b; }
MODEL int32_t model_max(int32_t a, int32_t b) { return a > b ? a : b; }
MODEL int32_t model_saturate16(int32_t a) { return model_max(model_min(a, INT16_MAX), INT16_MIN); }
