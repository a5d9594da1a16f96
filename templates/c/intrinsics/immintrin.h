/* The AVX2 intrinsics that fbgen emits, in plain C, so that `fbgen prove` can compile that path
 * for the Cortex-M4. A test compares each with the processor's own. */
#ifndef FBGEN_IMMINTRIN_H
#define FBGEN_IMMINTRIN_H

#include "lanes.h"

/* Lanes are unsigned, so that they wrap. */
typedef uint32_t __m256i __attribute__((vector_size(32), may_alias, aligned(4)));
typedef uint32_t __m128i __attribute__((vector_size(16), may_alias, aligned(4)));
typedef __m256i __m256d;
typedef __m128i __m128;
typedef struct { uint32_t halves[2]; } __m64;
typedef struct __attribute__((packed, may_alias)) { uint32_t value; } model_word;

#define WORD(address, n) (((model_word *)(address))[n].value)
#define SIGNED(a, n) ((int32_t)(a)[n])
#define HALF(a, n) ((int16_t)((a)[(n) / 2] >> (n) % 2 * 16))
#define PAIR(low, high) ((uint32_t)(uint16_t)(low) | (uint32_t)(high) << 16)
#define QUAD(a, n) ((uint64_t)(a)[(n) | 1] << 32 | (a)[(n) & ~1]) /* the 64 bits around lane n */
#define QUADS(value) LANES(__m256i, (uint64_t)(value) >> n % 2 * 32)

MODEL __m256i _mm256_loadu_si256(const __m256i *from) LANES(__m256i, WORD(from, n))
MODEL __m128i _mm_loadu_si128(const __m128i *from) LANES(__m128i, WORD(from, n))
MODEL __m128i _mm_loadl_epi64(const __m128i *from) LANES(__m128i, n < 2 ? WORD(from, n) : 0)
MODEL void _mm256_storeu_si256(__m256i *to, __m256i a) { EACH_LANE(8) { WORD(to, n) = a[n]; } }
MODEL void _mm_storeu_si128(__m128i *to, __m128i a) { EACH_LANE(4) { WORD(to, n) = a[n]; } }
MODEL void _mm_storel_epi64(__m128i *to, __m128i a) { EACH_LANE(2) { WORD(to, n) = a[n]; } }
MODEL void _mm_storel_pi(__m64 *to, __m128 a) { EACH_LANE(2) { WORD(to, n) = a[n]; } }
MODEL void _mm_storeh_pi(__m64 *to, __m128 a) { EACH_LANE(2) { WORD(to, n) = a[n + 2]; } }

#define _mm256_setr_epi32(...) model_words8((const int32_t[8]){__VA_ARGS__})
#define _mm_setr_epi32(...) model_words4((const int32_t[4]){__VA_ARGS__})
MODEL __m256i model_words8(const int32_t *words) LANES(__m256i, words[n])
MODEL __m128i model_words4(const int32_t *words) LANES(__m128i, words[n])
MODEL __m256i _mm256_set1_epi32(int32_t a) LANES(__m256i, a)
MODEL __m256i _mm256_set1_epi64x(int64_t a) QUADS(a)

MODEL __m256i _mm256_castpd_si256(__m256d a) { return a; }
MODEL __m256d _mm256_castsi256_pd(__m256i a) { return a; }
MODEL __m128 _mm_castsi128_ps(__m128i a) { return a; }
MODEL __m128i _mm256_castsi256_si128(__m256i a) LANES(__m128i, a[n])
MODEL __m128i _mm256_extracti128_si256(__m256i a, int half) LANES(__m128i, a[4 * half + n])
MODEL __m256i _mm256_broadcastsi128_si256(__m128i a) LANES(__m256i, a[n % 4])
MODEL __m256i _mm256_broadcastq_epi64(__m128i a) LANES(__m256i, a[n % 2])
MODEL __m256i _mm256_inserti128_si256(__m256i a, __m128i b, int half) LANES(__m256i, n / 4 == half ? b[n % 4] : a[n])
MODEL __m256i _mm256_cvtepi16_epi32(__m128i a) LANES(__m256i, HALF(a, n))

/* The upper half is undefined, so it is read from memory that nothing has written. */
MODEL __m256i _mm256_castsi128_si256(__m128i a)
{
    uint32_t undefined;
    __asm__("" : "=m"(undefined));
    LANES(__m256i, n < 4 ? a[n] : undefined)
}

MODEL __m256i _mm256_blend_epi32(__m256i a, __m256i b, int mask) LANES(__m256i, mask >> n & 1 ? b[n] : a[n])
MODEL __m256d _mm256_blend_pd(__m256d a, __m256d b, int mask) LANES(__m256i, mask >> n / 2 & 1 ? b[n] : a[n])
MODEL __m256i _mm256_shuffle_epi32(__m256i a, int picks) LANES(__m256i, a[(n & 4) + (picks >> n % 4 * 2 & 3)])
MODEL __m256i _mm256_permute4x64_epi64(__m256i a, int picks) LANES(__m256i, a[2 * (picks >> (n & 6) & 3) + n % 2])
MODEL __m256i _mm256_permutevar8x32_epi32(__m256i a, __m256i picks) LANES(__m256i, a[picks[n] & 7])
MODEL __m128i _mm_unpacklo_epi16(__m128i a, __m128i b) LANES(__m128i, PAIR(HALF(a, n), HALF(b, n)))
MODEL __m128i _mm_unpacklo_epi32(__m128i a, __m128i b) LANES(__m128i, n % 2 ? b[n / 2] : a[n / 2])
MODEL __m128i _mm_unpackhi_epi32(__m128i a, __m128i b) LANES(__m128i, n % 2 ? b[2 + n / 2] : a[2 + n / 2])
MODEL __m128i _mm_unpacklo_epi64(__m128i a, __m128i b) LANES(__m128i, n < 2 ? a[n % 2] : b[n % 2])

MODEL __m256i _mm256_shuffle_epi8(__m256i a, __m256i picks)
{
    uint8_t from[32], order[32], to[32];
    _mm256_storeu_si256((__m256i *)from, a);
    _mm256_storeu_si256((__m256i *)order, picks);
    _Pragma("GCC unroll 1") for (int n = 0; n < 32; n++) {
        to[n] = order[n] & 128 ? 0 : from[(n & 16) + (order[n] & 15)];
    }
    return _mm256_loadu_si256((const __m256i *)to);
}

/* Only for masks whose 32-bit lanes are all ones or all zeros, as comparisons give; others trap. */
MODEL __m256i _mm256_blendv_epi8(__m256i a, __m256i b, __m256i mask)
LANES(__m256i, mask[n] == UINT32_MAX ? b[n] : mask[n] == 0 ? a[n] : (__builtin_trap(), 0u))

#define PACKED(a, n) PAIR(model_saturate16(SIGNED(a, n % 2 * 2)), model_saturate16(SIGNED(a, n % 2 * 2 + 1)))
MODEL __m128i _mm_packs_epi32(__m128i a, __m128i b) LANES(__m128i, n < 2 ? PACKED(a, n) : PACKED(b, n))

MODEL __m256i _mm256_add_epi32(__m256i a, __m256i b) LANES(__m256i, a[n] + b[n])
MODEL __m256i _mm256_sub_epi32(__m256i a, __m256i b) LANES(__m256i, a[n] - b[n])
MODEL __m256i _mm256_mullo_epi32(__m256i a, __m256i b) LANES(__m256i, a[n] * b[n])
MODEL __m256i _mm256_sign_epi32(__m256i a, __m256i b) LANES(__m256i, SIGNED(b, n) < 0 ? -a[n] : b[n] ? a[n] : 0)
MODEL __m256i _mm256_min_epi32(__m256i a, __m256i b) LANES(__m256i, model_min(SIGNED(a, n), SIGNED(b, n)))
MODEL __m256i _mm256_max_epi32(__m256i a, __m256i b) LANES(__m256i, model_max(SIGNED(a, n), SIGNED(b, n)))
MODEL __m256i _mm256_cmpeq_epi32(__m256i a, __m256i b) LANES(__m256i, -(a[n] == b[n]))
MODEL __m256i _mm256_andnot_si256(__m256i a, __m256i b) LANES(__m256i, ~a[n] & b[n])
MODEL __m256i _mm256_xor_si256(__m256i a, __m256i b) LANES(__m256i, a[n] ^ b[n])
MODEL __m256i _mm256_slli_epi32(__m256i a, int count) LANES(__m256i, count < 32 ? a[n] << count : 0)
MODEL __m256i _mm256_srli_epi32(__m256i a, int count) LANES(__m256i, count < 32 ? a[n] >> count : 0)
MODEL __m256i _mm256_srai_epi32(__m256i a, int count) LANES(__m256i, SIGNED(a, n) >> (count < 32 ? count : 31))
MODEL __m256i _mm256_madd_epi16(__m256i a, __m256i b)
LANES(__m256i, (uint32_t)(HALF(a, 2 * n) * HALF(b, 2 * n)) + (uint32_t)(HALF(a, 2 * n + 1) * HALF(b, 2 * n + 1)))

MODEL __m256i _mm256_add_epi64(__m256i a, __m256i b) QUADS(QUAD(a, n) + QUAD(b, n))
MODEL __m256i _mm256_sub_epi64(__m256i a, __m256i b) QUADS(QUAD(a, n) - QUAD(b, n))
MODEL __m256i _mm256_mul_epi32(__m256i a, __m256i b) QUADS((int64_t)SIGNED(a, n & ~1) * SIGNED(b, n & ~1))
MODEL __m256i _mm256_cmpeq_epi64(__m256i a, __m256i b) LANES(__m256i, -(QUAD(a, n) == QUAD(b, n)))
MODEL __m256i _mm256_cmpgt_epi64(__m256i a, __m256i b) LANES(__m256i, -((int64_t)QUAD(a, n) > (int64_t)QUAD(b, n)))
MODEL __m256i _mm256_slli_epi64(__m256i a, int count) QUADS(count < 64 ? QUAD(a, n) << count : 0)
MODEL __m256i _mm256_srli_epi64(__m256i a, int count) QUADS(count < 64 ? QUAD(a, n) >> count : 0)

/* The emitted code has empty statements of x86 assembly for GCC, which only order instructions. */
#undef __GNUC__

#endif
