/* A sample while packets are being counted into it, in the process.
 *
 *     bucket    | hashes, ascending ->        <- their keys, from the end |
 *
 * A hash's lowest bit is set for an IPv6 key. sample.h says which keys a bucket keeps.
 * All buckets have one size, which starts at nothing and doubles when one of them needs it to.
 */
#pragma once

#include "sample.h"

struct fc_collector {
    struct fc_sample_kind kind;
    size_t bucket_size;
    u64 *limits; /* each bucket's last hash once it is full: all that most packets need */
    u8 *counts;
    u8 *buckets;  /* NULL for a key that is not sampled */
    bool starved; /* a key was lost for want of memory */
};

/* False if memory ran out. */
bool fc_collector_init(struct fc_collector *collector, struct fc_sample_kind kind);
void fc_collector_free(struct fc_collector *collector);

/* Of up to FC_BATCH hashes, list the positions of those that may enter. Returns how many. */
size_t fc_collector_sieve(const struct fc_collector *collector, const u64 *hashes, size_t count,
                          u16 *positions);

void fc_collector_add(struct fc_collector *collector, u64 hash, const struct fc_flow *flow);

/* The size of its entries; and, unless `out` is NULL, move them there and start empty.
 * If a key was lost, it starts empty at once and gives a size that nobody can allocate, so that the
 * caller runs out of memory instead of showing a low count. */
size_t fc_collector_take(struct fc_collector *collector, u8 *out);
