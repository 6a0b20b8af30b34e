#include "vectors.h"

u32 fc_vector_bits;

static u32 available(void)
{
#ifdef __x86_64__
#define HAS(feature) __builtin_cpu_supports(feature)
    if (HAS("avx2") && HAS("bmi") && HAS("bmi2"))
        return HAS("avx512dq") && HAS("avx512bw") && HAS("avx512vl") ? 512 : 256;
#endif
    return 0;
}

u32 fc_choose_vectors(u32 widest)
{
    return fc_vector_bits = widest < available() ? widest : available();
}
