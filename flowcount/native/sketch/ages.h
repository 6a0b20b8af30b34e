/* What pools of hashes and of keys share: which entries can still matter to a window. */
#pragma once

#include "../packet/bytes.h"

#define FC_MAX_HORIZON 65535 /* ages are 16 bits */
#define FC_AGE_BITS 16
#define FC_COARSEST (2 * FC_AGE_BITS)

/* The k youngest ages among a bucket's entries so far, which come in ascending order of hash. */
struct fc_youngest {
    u16 *ages;
    u32 k;
    u32 limit; /* the last of them: a further entry matters only if it is younger */
};

FC_INLINE void fc_youngest_reset(struct fc_youngest *youngest, u32 horizon)
{
    youngest->limit = horizon;
    for (u32 i = 0; i < youngest->k; i++)
        youngest->ages[i] = (u16)horizon;
}

FC_INLINE void fc_youngest_add(struct fc_youngest *youngest, u32 age)
{
    u16 *ages = youngest->ages;
    u32 at = youngest->k - 1;
    if (age >= youngest->limit)
        return;
    for (; at > 0 && ages[at - 1] > age; at--)
        ages[at] = ages[at - 1];
    ages[at] = (u16)age;
    youngest->limit = ages[youngest->k - 1];
}

/* Move a step to the end of its block. Blocks grow with age and with `level`, and are aligned to
 * step numbers, so that coarsening again moves nothing further. Values may then outstay a window
 * by one block, but never leave it early: a flood is not hidden. */
FC_INLINE u32 fc_coarsened_age(u32 age, u32 level, u64 now)
{
    u64 span = (u64)age << level >> FC_AGE_BITS;
    if (span < 2)
        return age;
    u64 block = 1ULL << (63 - __builtin_clzll(span));
    u64 to_block_end = ~(now - age) & (block - 1);
    return level == FC_COARSEST || to_block_end > age ? 0 : age - (u32)to_block_end;
}
