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
#define FC_KERNEL_MAX_K 16  /* the eBPF insert is unrolled */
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

#ifdef __bpf__
/* All cores share one sketch. Unrolling spares the verifier a moving pointer, which it would
 * follow out of the map on a speculative path. */
#define fc_swap(cell, expected, value) __sync_val_compare_and_swap(cell, expected, value)
#define FC_FOR_EACH_CELL(index, k)                                                                 \
    _Pragma("unroll") for (u32 index = 0; index < FC_KERNEL_MAX_K; index++) if (index < (k))
#define FC_UNROLLED _Pragma("unroll")
#else
/* In the process each sketch has one writer. */
#define fc_swap(cell, expected, value) (*(cell) = (value), (expected))
#define FC_FOR_EACH_CELL(index, k) for (u32 index = 0; index < (k); index++)
#define FC_UNROLLED
#endif

/* Put `value` in the first cell that holds a larger one, and carry that one on down the bucket.
 * Cells only ever fall and each step is one compare-and-swap, so any interleaving of writers
 * leaves the same bucket. False if the tries ran out and a value was lost. */
FC_INLINE bool fc_insert(u32 *bucket, u32 k, u32 value)
{
    FC_FOR_EACH_CELL(index, k) {
        u32 held = bucket[index];
        bool swapped = false;
        FC_UNROLLED
        for (int tries = 0; tries < FC_MAX_SWAP_TRIES; tries++) {
            if (swapped || held <= value)
                break;
            u32 found = fc_swap(&bucket[index], held, value);
            swapped = found == held;
            held = found;
        }
        if (held < value)
            continue;
        if (!swapped || held == FC_EMPTY)
            return swapped || held == value;
        value = held;
    }
    return true;
}
