/* The Arm DSP instructions in plain C, so that a little-endian host can run the Cortex-M path's
 * tables and layout. A load that the real instruction would fault on aborts. */
#define FBGEN_DSP_MODEL

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

static inline int32_t load1(const volatile void *from)
{
    int32_t word;
    memcpy(&word, (const void *)from, sizeof word);
    return word;
}

static inline const char *aligned(const volatile void *address)
{
    if ((uintptr_t)address % 4 != 0) {
        abort();
    }
    return (const char *)address;
}

static inline void store_pair(void *to, int32_t pair) { memcpy(to, &pair, sizeof pair); }

static inline int64_t single_mac64(int64_t sum, int32_t word, int32_t weight) { return sum + (int64_t)word * weight; }

static inline int64_t dual_mac64(int64_t sum, int32_t words, int32_t weights)
{
    return sum + (int16_t)words * (int16_t)weights + (words >> 16) * (weights >> 16);
}

#define single_mac32(sum, word, weight) ((int32_t)(uint32_t)single_mac64(sum, word, weight))
#define dual_mac32(sum, words, weights) ((int32_t)(uint32_t)dual_mac64(sum, words, weights))
#define FENCE() ((void)0)
#define LOAD1(a, base, index) ((a) = load1((base) + (index)))
#define LOAD2(a, b, base, index) ((a) = load1(aligned((base) + (index))), (b) = load1(aligned((base) + (index)) + 4))
#define FETCH1(from, a) ((a) = load1((from)++))
#define FETCH2(from, a, b) (FETCH1(from, a), FETCH1(from, b))
#define FETCH3(from, a, b, c) (FETCH2(from, a, b), FETCH1(from, c))
#define FETCH4(from, a, b, c, d) (FETCH3(from, a, b, c), FETCH1(from, d))
#define PACK(low, high, up) ((int32_t)(((uint32_t)(low) & 0xffffu) | ((uint32_t)(high) << (up) & 0xffff0000u)))
#define PACK_DOWN(low, down, high) PACK((low) >> (down), high, 0)
#define slide16(line, distance, words) memmove(line, aligned((line) + (distance)), (words) * sizeof *(line))
#define slide32 slide16
#define slide64 slide16
