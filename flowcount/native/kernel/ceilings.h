/* Full buckets turn nearly every new flow away, and reading each of them is a cache miss. So a byte
 * for each bucket, which stays in the CPU's cache, turns most flows away first.
 *
 * A hash's height is the byte after its bucket's bits. A bucket's ceiling is at least the height of
 * all that it holds, or can still take. It is stored inverted, so that zeros suit empty buckets.
 */
#pragma once

#include "maps.h"

/* Each group has a row of ceilings for each key's sketch, and then one for each key's sample. */
FC_INLINE u64 ceiling_for(const struct scratch *scratch, u32 row, u64 hash, u32 bucket_bits)
{
    u64 first = (u64)(scratch->group * CEILING_ROWS + row) << settings.ceiling_bits;
    return first + fc_bucket_of(hash, bucket_bits);
}

FC_INLINE u8 height_of(u64 hash, u32 bucket_bits)
{
    return (u8)(hash >> (56 - bucket_bits));
}

/* The place within the word is worked out again after the call, or it would spill to the stack. */
FC_INLINE bool is_above_ceiling(struct scratch *scratch, u32 row, u64 hash,
                                const volatile u32 *bucket_bits)
{
    u64 *word =
        look_up(&ceilings, scratch, (u32)(ceiling_for(scratch, row, hash, *bucket_bits) / 8));
    if (!word)
        return false;
    u64 upper = hash >> (56 - *bucket_bits);
    return (u8)upper + (u8)(*word >> (upper >> 5 & 56)) > 0xff;
}

/* Buckets only ever fall. So if this undoes another core's write, what it puts back still holds. */
VERIFIED_ONCE int lower_ceiling(u64 ceiling, u64 height)
{
    struct scratch scratch;
    u64 *word = look_up(&ceilings, &scratch, (u32)(ceiling / 8)), shift = ceiling % 8 * 8;
    if (word)
        *word = (*word & ~(0xffULL << shift)) | (height ^ 0xff) << shift;
    return 0;
}
