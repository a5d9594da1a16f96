/* The few names that CMSIS-DSP's FIR kernels take from CMSIS-Core, which its source package lacks. */
#ifndef CMSIS_COMPILER_H
#define CMSIS_COMPILER_H

#include <arm_acle.h>
#include <stdint.h>

#define __STATIC_INLINE static inline
#define __STATIC_FORCEINLINE static inline __attribute__((always_inline))
#define __ALIGNED(bytes) __attribute__((aligned(bytes)))
#define __WEAK __attribute__((weak))

#define __CLZ(word) ((uint8_t)((word) ? __builtin_clz(word) : 32))
#define __SSAT __ssat
#define __USAT __usat
#define __QADD __qadd
#define __QSUB __qsub
#define __QADD16 __qadd16
#define __SMLAD __smlad
#define __SMLALD __smlald
#define __SMMLA(a, b, sum) ((int32_t)((((int64_t)(a) * (b)) >> 32) + (sum)))

#endif
