/* Which instructions the hot loops use. Every choice gives the same sketches. */
#pragma once

#include "../packet/bytes.h"

#ifdef __x86_64__
#include <immintrin.h>

#define FC_AVX2 __attribute__((target("avx2,bmi,bmi2")))
#define FC_AVX512 __attribute__((target("avx512f,avx512dq,avx512bw,avx512vl,bmi,bmi2")))
#endif

/* 512, 256, or 0 for what every CPU of the architecture has. On aarch64 that includes NEON, which
 * searches the buckets. It has no 64-bit multiply, so the hash is scalar there. */
extern u32 fc_vector_bits;

/* The widest that this CPU has, up to `widest`. */
u32 fc_choose_vectors(u32 widest);
