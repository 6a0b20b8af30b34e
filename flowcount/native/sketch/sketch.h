/* Whole-sketch operations. packet/insert.h has the layout. */
#pragma once

#include "../packet/insert.h"

#include <stddef.h>

#define FC_MAX_BUCKET_BITS 24
#define FC_BATCH 256 /* hashes handled together, so that their cache misses overlap */

/* The numbers of a word's set bits, ascending. It clears the word. */
#define FC_FOR_EACH_BIT(number, word)                                                              \
    for (size_t number; word && (number = (size_t)__builtin_ctzll(word), true); word &= word - 1)

/* All that the estimate needs. */
struct fc_summary {
    u64 stored;
    u64 full_buckets;
    u64 kth_sum; /* of the full buckets' last values */
};

/* Where the values of a union came from. */
struct fc_overlap {
    u64 both, only_a, only_b;
};

FC_INLINE size_t fc_buckets(struct fc_shape shape)
{
    return (size_t)1 << shape.bucket_bits;
}

FC_INLINE size_t fc_cells(struct fc_shape shape)
{
    return fc_buckets(shape) * shape.k;
}

FC_INLINE u32 *fc_bucket(u32 *cells, struct fc_shape shape, u64 hash)
{
    return cells + fc_bucket_of(hash, shape.bucket_bits) * shape.k;
}

/* What a value becomes when 2^bits neighbouring buckets are joined. Folding drops low bits; two
 * values that it would make equal are kept apart by `floor`, the previous result plus one, since a
 * bucket left one value short would take its last from the next bucket and wreck the estimate. */
FC_INLINE u32 fc_fold_value(size_t bucket, u32 value, u32 bits, u32 floor)
{
    u32 folded = (u32)(((u64)bucket << 32 | value) >> bits);
    folded = folded < floor ? floor : folded;
    return folded - (folded == FC_EMPTY);
}

/* Add hashes. Those that changed the sketch go to `changed`; returns how many. */
size_t fc_sketch_add(u32 *cells, struct fc_shape shape, const u64 *hashes, size_t count,
                     u64 *changed);

/* Union. `from` is at least as large as `into` in both k and m, and is folded on the way. */
void fc_sketch_merge(u32 *into, struct fc_shape shape, const u32 *from, struct fc_shape from_shape);

struct fc_summary fc_sketch_summary(const u32 *cells, struct fc_shape shape);
struct fc_overlap fc_sketch_overlap(const u32 *a, const u32 *b, struct fc_shape shape);
bool fc_sketch_is_sorted(const u32 *cells, struct fc_shape shape);
