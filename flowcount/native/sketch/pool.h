/* One structure that yields the sketch of the last n steps, for every n up to a horizon.
 *
 * A bucket keeps (value, age) entries, ascending by value; age 0 is the step closed last. An entry
 * can matter to a window only while fewer than k smaller values are as young or younger, so every
 * other one is dropped. A window's sketch is then each bucket's first k entries young enough.
 *
 * Buckets lie end to end in one pool, `counts` giving their lengths. One sketch's worth of the
 * pool is always left free, for the next step to be merged in place.
 */
#pragma once

#include "ages.h"
#include "sketch.h"

struct fc_pool {
    struct fc_shape shape;
    u32 *values;
    u16 *ages;
    size_t capacity; /* of those two */
    u32 *counts;
    u16 *scratch; /* k ages */
};

size_t fc_pool_size(const struct fc_pool *pool);

/* Let `elapsed` steps pass, the last of which saw `step` (or nothing, if NULL). */
void fc_pool_advance(struct fc_pool *pool, const u32 *step, u32 elapsed, u32 horizon);

/* Join old steps into longer ones, at `level` or as far above it as leaves at most `limit` entries;
 * `limit` is at least k * m. `now` numbers the step closed last. True if anything was joined. */
bool fc_pool_fit(struct fc_pool *pool, size_t limit, u64 now, u32 level);

/* Shrink to `shape` in place. The first buckets of `counts` are then the ones in use. */
void fc_pool_fold(struct fc_pool *pool, struct fc_shape shape);

/* Write the sketch of the last `steps` steps. Returns the age of the oldest entry in it, or 0. */
u32 fc_pool_window(const struct fc_pool *pool, u32 steps, u32 *cells);

bool fc_pool_is_sorted(const struct fc_pool *pool);
