/* The sketch's layout, and how a hash enters it.
 *
 * A sketch is m buckets of k 32-bit cells. A bucket holds the smallest distinct values that it has
 * seen, ascending, and FC_EMPTY after them. A hash splits into
 *
 *     | log2(m) bits: bucket | 32 bits: value | unused |
 */
#pragma once

#include "bytes.h"

#define FC_EMPTY 0xffffffffu
#define FC_KERNEL_MAX_K 16  /* there, a bucket is one cache line */
#define FC_MAX_SWAP_TRIES 4 /* for each cell; a try fails only if another core just wrote it */

struct fc_shape {
    u32 k;
    u32 bucket_bits; /* log2(m) */
};

FC_INLINE u64 fc_bucket_of(u64 hash, u32 bucket_bits)
{
    return hash >> 32 >> (32 - bucket_bits); /* in two shifts, so that m = 1 is defined */
}

/* The one value that reads as FC_EMPTY is stored as its neighbour. */
FC_INLINE u32 fc_value_of(u64 hash, u32 bucket_bits)
{
    u32 value = (u32)(hash >> (32 - bucket_bits));
    return value - (u32)(((u64)value + 1) >> 32);
}

#ifdef __bpf__ /* all cores share one sketch */
#define FC_MAX_K FC_KERNEL_MAX_K
#define fc_swap(cell, expected, value)                                                             \
    (__sync_val_compare_and_swap(cell, expected, value) == (expected))
#else /* each sketch has one writer */
#define FC_MAX_K UINT32_MAX
#define fc_swap(cell, expected, value) (*(cell) = (value), true)
#endif

#define FC_CONTENDED (1ULL << 32)

/* After a swap has failed: leave the smaller of the two values in the cell. Returns the larger one,
 * to be carried on; FC_EMPTY if there is none; FC_CONTENDED if the tries ran out. */
FC_LOOP_BODY u64 fc_retry(u32 *cell, u32 value)
{
    FC_UNROLL_IN_KERNEL
    for (int tries = 0; tries < FC_MAX_SWAP_TRIES; tries++) {
        u32 held = *(volatile u32 *)cell;
        if (held <= value)
            return held == value ? FC_EMPTY : value;
        if (fc_swap(cell, held, value))
            return held;
    }
    return FC_CONTENDED;
}

/* Cells only ever fall and each step is one compare-and-swap, so any interleaving of writers
 * leaves the same bucket. False if a value was lost to contention. */
FC_INLINE bool fc_insert(u32 *bucket, u32 k, u32 value)
{
    u64 carried = value;
    FC_UNROLL_IN_KERNEL
    for (u32 index = 0; index < FC_MAX_K; index++) {
        u32 held = bucket[index];
        if (held > carried)
            carried = fc_swap(&bucket[index], held, (u32)carried)
                          ? held
                          : fc_retry(&bucket[index], (u32)carried);
        else if (held == carried)
            break;
        if (carried >= FC_EMPTY || index + 1 == k)
            break;
    }
    return carried != FC_CONTENDED;
}
