#include "pool.h"

#include <string.h>

/* Rewrites the pool from its start, keeping only the entries that can still matter. */
struct writer {
    struct fc_pool *pool;
    size_t size, bucket_start;
    u32 horizon;
    struct fc_youngest youngest;
};

static void begin_bucket(struct writer *writer)
{
    writer->bucket_start = writer->size;
    writer->youngest = (struct fc_youngest){writer->pool->scratch, writer->pool->shape.k, 0};
    fc_youngest_reset(&writer->youngest, writer->horizon);
}

/* Values must come in ascending order. */
static inline void offer(struct writer *writer, u32 value, u32 age)
{
    if (age >= writer->youngest.limit)
        return;
    struct fc_pool *pool = writer->pool;
    pool->values[writer->size] = value;
    pool->ages[writer->size++] = (u16)age;
    fc_youngest_add(&writer->youngest, age);
}

static void end_bucket(const struct writer *writer, size_t bucket)
{
    writer->pool->counts[bucket] = (u32)(writer->size - writer->bucket_start);
}

size_t fc_pool_size(const struct fc_pool *pool)
{
    size_t size = 0;
    for (size_t bucket = 0; bucket < fc_buckets(pool->shape); bucket++)
        size += pool->counts[bucket];
    return size;
}

void fc_pool_advance(struct fc_pool *pool, const u32 *step, u32 elapsed, u32 horizon)
{
    /* With the old entries at the pool's end, the writer cannot overtake them. */
    size_t size = fc_pool_size(pool), old = pool->capacity - size;
    memmove(pool->values + old, pool->values, size * sizeof *pool->values);
    memmove(pool->ages + old, pool->ages, size * sizeof *pool->ages);

    struct writer writer = {.pool = pool, .horizon = horizon};
    u32 k = pool->shape.k;
    for (size_t bucket = 0; bucket < fc_buckets(pool->shape); bucket++) {
        size_t old_end = old + pool->counts[bucket];
        begin_bucket(&writer);
        for (u32 taken = 0;;) {
            u32 fresh = step && taken < k ? step[bucket * k + taken] : FC_EMPTY;
            u32 held = old < old_end ? pool->values[old] : FC_EMPTY;
            if (held < fresh) {
                offer(&writer, held, pool->ages[old++] + elapsed);
            } else if (fresh != FC_EMPTY) {
                old += held == fresh;
                taken++;
                offer(&writer, fresh, 0);
            } else {
                break;
            }
        }
        old = old_end;
        end_bucket(&writer, bucket);
    }
}

/* Pass every entry through a writer again, coarsened to `level` and folded to `shape`. */
static size_t rewrite(struct fc_pool *pool, struct fc_shape shape, u32 level, u64 now)
{
    struct writer writer = {.pool = pool, .horizon = FC_MAX_HORIZON};
    u32 bits = pool->shape.bucket_bits - shape.bucket_bits;
    size_t next = 0;
    pool->shape = shape;
    for (size_t bucket = 0; bucket < fc_buckets(shape); bucket++) {
        u32 floor = 0;
        begin_bucket(&writer);
        for (size_t source = bucket << bits; source < (bucket + 1) << bits; source++)
            for (u32 left = pool->counts[source]; left; left--, next++) {
                u32 value = fc_fold_value(source, pool->values[next], bits, floor);
                if (value >= floor) /* else there is no room above the last value */
                    offer(&writer, value, fc_coarsened_age(pool->ages[next], level, now));
                floor = value + 1;
            }
        end_bucket(&writer, bucket);
    }
    return writer.size;
}

bool fc_pool_fit(struct fc_pool *pool, size_t limit, u64 now, u32 level)
{
    size_t size = level ? rewrite(pool, pool->shape, level, now) : fc_pool_size(pool);
    while (size > limit && level < FC_COARSEST)
        size = rewrite(pool, pool->shape, ++level, now);
    return level > 0;
}

void fc_pool_fold(struct fc_pool *pool, struct fc_shape shape)
{
    rewrite(pool, shape, 0, 0);
}

u32 fc_pool_window(const struct fc_pool *pool, u32 steps, u32 *cells)
{
    u32 k = pool->shape.k, oldest = 0;
    size_t start = 0;
    memset(cells, 0xff, fc_cells(pool->shape) * sizeof *cells);
    for (size_t bucket = 0; bucket < fc_buckets(pool->shape); bucket++, cells += k) {
        size_t end = start + pool->counts[bucket];
        u32 taken = 0;
        for (size_t entry = start; entry < end && taken < k; entry++) {
            u32 age = pool->ages[entry], within = age < steps;
            cells[taken] = within ? pool->values[entry] : FC_EMPTY;
            oldest = within && age > oldest ? age : oldest;
            taken += within;
        }
        start = end;
    }
    return oldest;
}

bool fc_pool_is_sorted(const struct fc_pool *pool)
{
    const u32 *values = pool->values;
    for (size_t bucket = 0; bucket < fc_buckets(pool->shape); bucket++) {
        for (u32 i = 0; i < pool->counts[bucket]; i++)
            if (values[i] == FC_EMPTY || (i > 0 && values[i] <= values[i - 1]))
                return false;
        values += pool->counts[bucket];
    }
    return true;
}
