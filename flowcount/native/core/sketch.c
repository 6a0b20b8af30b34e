#include "sketch.h"

#include <string.h>

typedef u32 four_cells __attribute__((vector_size(16)));
typedef u64 two_words __attribute__((vector_size(16)));

FC_INLINE two_words matches(const u32 *cells, u32 value)
{
    four_cells four;
    memcpy(&four, cells, sizeof four);
    return (two_words)(four == value);
}

/* How many cells of a bucket are below `value`. */
FC_INLINE u32 rank_in(const u32 *bucket, u32 k, u32 value)
{
    u32 low = 0;
    for (u32 span = k; span > 1; span -= span / 2)
        low += bucket[low + span / 2] < value ? span / 2 : 0;
    return low + (bucket[low] < value);
}

/* For the usual k, four overlapping compares cover the bucket with no branch to mispredict. */
FC_INLINE bool holds(const u32 *bucket, u32 k, u32 value)
{
    if (k < 8 || k > 16) {
        u32 rank = rank_in(bucket, k, value);
        return rank < k && bucket[rank] == value;
    }
    two_words found = matches(bucket, value) | matches(bucket + 4, value) |
                      matches(bucket + k - 8, value) | matches(bucket + k - 4, value);
    return found[0] | found[1];
}

/* Three sieves: nearly every hash is too large, and nearly every other one is a repeat. */
size_t fc_sketch_add(u32 *cells, struct fc_shape shape, const u64 *hashes, size_t count,
                     u64 *changed)
{
    size_t small = 0, fresh = 0;
    for (size_t i = 0; i < count; i++) {
        u64 hash = changed[small] = hashes[i];
        u32 unclamped_value = (u32)(hash >> (32 - shape.bucket_bits));
        small += unclamped_value <= fc_bucket(cells, shape, hash)[shape.k - 1];
    }
    for (size_t i = 0; i < small; i++) {
        u64 hash = changed[fresh] = changed[i];
        u32 value = fc_value_of(hash, shape.bucket_bits);
        fresh += !holds(fc_bucket(cells, shape, hash), shape.k, value);
    }
    for (size_t i = 0; i < fresh; i++) {
        u32 value = fc_value_of(changed[i], shape.bucket_bits);
        fc_insert(fc_bucket(cells, shape, changed[i]), shape.k, value);
    }
    return fresh;
}

void fc_sketch_merge(u32 *into, struct fc_shape shape, const u32 *from, struct fc_shape from_shape)
{
    u32 bits = from_shape.bucket_bits - shape.bucket_bits, floor = 0;
    for (size_t source = 0; source < fc_buckets(from_shape); source++) {
        const u32 *values = from + source * from_shape.k;
        u32 *bucket = into + (source >> bits) * shape.k;
        if (source >> bits << bits == source)
            floor = 0;
        u32 start = 0; /* values ascend, so each search goes on where the last one ended */
        for (u32 i = 0; i < shape.k && values[i] != FC_EMPTY; i++) {
            u32 value = fc_fold_value(source, values[i], bits, floor);
            floor = value + 1;
            while (start < shape.k && bucket[start] < value)
                start++;
            if (start == shape.k)
                break;
            if (bucket[start] != value) {
                memmove(bucket + start + 1, bucket + start, (shape.k - start - 1) * sizeof *bucket);
                bucket[start] = value;
            }
        }
    }
}

struct fc_summary fc_sketch_summary(const u32 *cells, struct fc_shape shape)
{
    struct fc_summary summary = {0};
    for (const u32 *bucket = cells; bucket < cells + fc_cells(shape); bucket += shape.k) {
        u32 last = bucket[shape.k - 1];
        if (last != FC_EMPTY) {
            summary.stored += shape.k;
            summary.full_buckets++;
            summary.kth_sum += last;
        } else if (bucket[0] != FC_EMPTY) {
            summary.stored += rank_in(bucket, shape.k, FC_EMPTY);
        }
    }
    return summary;
}

struct fc_overlap fc_sketch_overlap(const u32 *a, const u32 *b, struct fc_shape shape)
{
    struct fc_overlap overlap = {0};
    for (size_t first = 0; first < fc_cells(shape); first += shape.k) {
        const u32 *next_a = a + first, *next_b = b + first;
        for (u32 taken = 0; taken < shape.k && (*next_a & *next_b) != FC_EMPTY; taken++) {
            bool in_a = *next_a <= *next_b, in_b = *next_b <= *next_a;
            overlap.both += in_a && in_b;
            overlap.only_a += !in_b;
            overlap.only_b += !in_a;
            next_a += in_a;
            next_b += in_b;
        }
    }
    return overlap;
}

bool fc_sketch_is_sorted(const u32 *cells, struct fc_shape shape)
{
    for (const u32 *bucket = cells; bucket < cells + fc_cells(shape); bucket += shape.k)
        for (u32 i = 1; i < shape.k; i++)
            if (bucket[i] <= bucket[i - 1] && bucket[i] != FC_EMPTY)
                return false;
    return true;
}
