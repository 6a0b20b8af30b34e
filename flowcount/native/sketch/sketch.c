#include "sketch.h"

#include "vectors.h"

#include <stdint.h>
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

/* Bit n: hash n may belong in the sketch. Nothing here waits on a branch or a store, so the cache
 * misses of all the hashes overlap. */
FC_INLINE u64 sieve(const u32 *cells, struct fc_shape shape, const u64 *hashes, size_t count)
{
    const u32 *last_cells = cells + shape.k - 1;
    u64 too_large = ~0ULL;
#pragma GCC unroll 4
    for (size_t i = count; i-- > 0;) {
        u64 bucket_and_value = hashes[i] >> (32 - shape.bucket_bits);
        too_large +=
            too_large + (last_cells[(bucket_and_value >> 32) * shape.k] < (u32)bucket_and_value);
    }
    return ~too_large;
}

/* The sieve has fetched only a bucket's last cell, and `put` may load sixteen from its first. */
FC_INLINE void prefetch(u32 *cells, struct fc_shape shape, const u64 *hashes, u64 chosen)
{
    FC_FOR_EACH_BIT(i, chosen) {
        uintptr_t bucket = (uintptr_t)fc_bucket(cells, shape, hashes[i]);
        __builtin_prefetch((const void *)bucket);
        __builtin_prefetch((const void *)(bucket + 15 * sizeof *cells));
    }
}

/* True if the value has entered. */
FC_INLINE bool put(u32 *bucket, u32 k, u32 value)
{
    if (fc_likely(holds(bucket, k, value)) || value > bucket[k - 1])
        return false;
    if (k > 16)
        return fc_insert(bucket, k, value);
    for (u32 i = k - 1; i > 0; i--) { /* where it belongs is a guess that no predictor makes */
        u32 moved = bucket[i - 1] > value ? bucket[i - 1] : value;
        bucket[i] = bucket[i] < moved ? bucket[i] : moved;
    }
    bucket[0] = bucket[0] < value ? bucket[0] : value;
    return true;
}

#ifdef __x86_64__
/* The same for k up to 16, where a bucket is one register. */
FC_AVX512 FC_INLINE bool put_at_once(u32 *bucket, u32 k, u32 value)
{
    __mmask16 cells = (__mmask16)((1u << k) - 1);
    __m512i held = _mm512_maskz_loadu_epi32(cells, bucket), given = _mm512_set1_epi32((int)value);
    __mmask16 moving = _mm512_cmpgt_epu32_mask(held, given);
    moving &= (__mmask16) - !_mm512_mask_cmpeq_epu32_mask(cells, held, given);
    __m512i shifted = _mm512_alignr_epi32(held, given, 15);
    _mm512_mask_storeu_epi32(bucket, moving, _mm512_max_epu32(shifted, given));
    return moving;
}
#endif

/* Nearly every hash is too large, and nearly every other one is a repeat. */
#define DEFINE_ADD(name, put, ...)                                                                 \
    __VA_ARGS__ static size_t name(u32 *cells, struct fc_shape shape, const u64 *hashes,           \
                                   size_t count, u64 *changed)                                     \
    {                                                                                              \
        size_t fresh = 0;                                                                          \
        for (size_t start = 0; start < count; start += 64, hashes += 64) {                         \
            u64 small = sieve(cells, shape, hashes, count - start < 64 ? count - start : 64);      \
            prefetch(cells, shape, hashes, small);                                                 \
            u64 entered = 0;                                                                       \
            FC_FOR_EACH_BIT(i, small)                                                              \
                entered |= (u64)put(fc_bucket(cells, shape, hashes[i]), shape.k,                   \
                                    fc_value_of(hashes[i], shape.bucket_bits))                     \
                           << i;                                                                   \
            FC_FOR_EACH_BIT(i, entered)                                                            \
                changed[fresh++] = hashes[i];                                                      \
        }                                                                                          \
        return fresh;                                                                              \
    }

DEFINE_ADD(add_portably, put, )
#ifdef __x86_64__
DEFINE_ADD(add_with_avx2, put, FC_AVX2)
DEFINE_ADD(add_with_avx512, put_at_once, FC_AVX512)
#endif

size_t fc_sketch_add(u32 *cells, struct fc_shape shape, const u64 *hashes, size_t count,
                     u64 *changed)
{
#ifdef __x86_64__
    if (fc_vector_bits == 512 && shape.k <= 16)
        return add_with_avx512(cells, shape, hashes, count, changed);
    if (fc_vector_bits)
        return add_with_avx2(cells, shape, hashes, count, changed);
#endif
    return add_portably(cells, shape, hashes, count, changed);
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
            if (bucket[start] != value && bucket[start] != FC_EMPTY)
                memmove(bucket + start + 1, bucket + start, (shape.k - start - 1) * sizeof *bucket);
            bucket[start] = value;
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
