#include "history.h"

#include <string.h>

/* Rewrites the pool from its start, keeping only the entries that can still matter. */
struct writer {
    struct fc_history *history;
    size_t size, bucket_start;
    u32 horizon;
    struct fc_youngest youngest;
};

static void begin_bucket(struct writer *writer)
{
    writer->bucket_start = writer->size;
    writer->youngest = (struct fc_youngest){writer->history->scratch, writer->history->shape.k, 0};
    fc_youngest_reset(&writer->youngest, writer->horizon);
}

/* Values must come in ascending order. */
static inline void offer(struct writer *writer, u32 value, u32 age)
{
    if (age >= writer->youngest.limit)
        return;
    struct fc_history *history = writer->history;
    history->values[writer->size] = value;
    history->ages[writer->size++] = (u16)age;
    fc_youngest_add(&writer->youngest, age);
}

static void end_bucket(const struct writer *writer, size_t bucket)
{
    writer->history->counts[bucket] = (u32)(writer->size - writer->bucket_start);
}

size_t fc_history_size(const struct fc_history *history)
{
    size_t size = 0;
    for (size_t bucket = 0; bucket < fc_buckets(history->shape); bucket++)
        size += history->counts[bucket];
    return size;
}

void fc_history_advance(struct fc_history *history, const u32 *step, u32 elapsed, u32 horizon)
{
    /* With the old entries at the pool's end, the writer cannot overtake them. */
    size_t size = fc_history_size(history), old = history->capacity - size;
    memmove(history->values + old, history->values, size * sizeof *history->values);
    memmove(history->ages + old, history->ages, size * sizeof *history->ages);

    struct writer writer = {.history = history, .horizon = horizon};
    u32 k = history->shape.k;
    for (size_t bucket = 0; bucket < fc_buckets(history->shape); bucket++) {
        size_t old_end = old + history->counts[bucket];
        begin_bucket(&writer);
        for (u32 taken = 0;;) {
            u32 fresh = step && taken < k ? step[bucket * k + taken] : FC_EMPTY;
            u32 held = old < old_end ? history->values[old] : FC_EMPTY;
            if (held < fresh) {
                offer(&writer, held, history->ages[old++] + elapsed);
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
static size_t rewrite(struct fc_history *history, struct fc_shape shape, u32 level, u64 now)
{
    struct writer writer = {.history = history, .horizon = FC_MAX_HORIZON};
    u32 bits = history->shape.bucket_bits - shape.bucket_bits;
    size_t next = 0;
    history->shape = shape;
    for (size_t bucket = 0; bucket < fc_buckets(shape); bucket++) {
        u32 floor = 0;
        begin_bucket(&writer);
        for (size_t source = bucket << bits; source < (bucket + 1) << bits; source++)
            for (u32 left = history->counts[source]; left; left--, next++) {
                u32 value = fc_fold_value(source, history->values[next], bits, floor);
                if (value >= floor) /* else there is no room above the last value */
                    offer(&writer, value, fc_coarsened_age(history->ages[next], level, now));
                floor = value + 1;
            }
        end_bucket(&writer, bucket);
    }
    return writer.size;
}

bool fc_history_fit(struct fc_history *history, size_t limit, u64 now)
{
    u32 level = 0;
    for (size_t size = fc_history_size(history); size > limit && level < FC_COARSEST;)
        size = rewrite(history, history->shape, ++level, now);
    return level > 0;
}

void fc_history_fold(struct fc_history *history, struct fc_shape shape)
{
    rewrite(history, shape, 0, 0);
}

u32 fc_history_window(const struct fc_history *history, u32 steps, u32 *cells)
{
    u32 k = history->shape.k, oldest = 0;
    size_t start = 0;
    memset(cells, 0xff, fc_cells(history->shape) * sizeof *cells);
    for (size_t bucket = 0; bucket < fc_buckets(history->shape); bucket++, cells += k) {
        size_t end = start + history->counts[bucket];
        u32 taken = 0;
        for (size_t entry = start; entry < end && taken < k; entry++) {
            u32 age = history->ages[entry], within = age < steps;
            cells[taken] = within ? history->values[entry] : FC_EMPTY;
            oldest = within && age > oldest ? age : oldest;
            taken += within;
        }
        start = end;
    }
    return oldest;
}

bool fc_history_is_sorted(const struct fc_history *history)
{
    const u32 *values = history->values;
    for (size_t bucket = 0; bucket < fc_buckets(history->shape); bucket++) {
        for (u32 i = 0; i < history->counts[bucket]; i++)
            if (values[i] == FC_EMPTY || (i > 0 && values[i] <= values[i - 1]))
                return false;
        values += history->counts[bucket];
    }
    return true;
}
