/* How the kernel keeps a sample. sketch/sample.h turns it into the usual form.
 *
 * A bucket holds the k smallest hashes in no order, so that a hash never moves, and the flow that
 * gave it can lie in a slot of the same number. A writer claims a cell, and then fills the slot.
 */
#pragma once

#include "insert.h"

#define FC_KERNEL_MAX_SAMPLE_K 15
#define FC_NO_SLOT FC_KERNEL_MAX_SAMPLE_K
#define FC_CONTENDED_SLOT (FC_NO_SLOT + 1)

struct fc_claims {
    u64 limit;                          /* at least the largest hash here */
    u64 hashes[FC_KERNEL_MAX_SAMPLE_K]; /* all ones while empty */
};

/* Left to itself the compiler keeps each `slot < k` on the stack, in a way that Linux 6.1 refuses.
 */
#define FC_FOR_EACH_CLAIM(slot, k)                                                                 \
    FC_KEEP_AS_IS(k);                                                                              \
    FC_UNROLL_IN_KERNEL                                                                            \
    for (u32 slot = 0; slot < FC_KERNEL_MAX_SAMPLE_K; slot++)                                      \
        if (slot < (k))

/* Hashes only ever fall. So if the swap succeeds, what it replaced was still the largest, and no
 * other core can have put the same hash elsewhere. */
FC_INLINE u32 fc_try_claim(volatile struct fc_claims *bucket, u32 k, u64 hash)
{
    FC_FOR_EACH_CLAIM(slot, k) {
        if (bucket->hashes[slot] == hash)
            return FC_NO_SLOT;
    }
    u64 largest = 0;
    FC_FOR_EACH_CLAIM(slot, k) {
        u64 held = bucket->hashes[slot];
        if (held == hash)
            return FC_NO_SLOT;
        largest = held > largest ? held : largest;
    }
    bucket->limit = largest;
    if (hash > largest)
        return FC_NO_SLOT;
    FC_FOR_EACH_CLAIM(slot, k) {
        u64 held = bucket->hashes[slot];
        if (held == hash)
            return FC_NO_SLOT;
        if (held == largest)
            return fc_swap(&bucket->hashes[slot], held, hash) ? slot : FC_CONTENDED_SLOT;
    }
    return FC_CONTENDED_SLOT;
}
