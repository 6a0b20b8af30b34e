/* A sample is a MinCount sketch that keeps the keys in place of their hashes:
 *
 *     entry    | age, 16 bits | IP version | the key's bytes |
 *
 * Entries lie end to end, ascending by hash. An IPv4 key takes one of its bucket's k cells and an
 * IPv6 key three, so that neither pays for the other. A bucket keeps its smallest keys until they
 * take k cells or more; it is then full, and its last key bounds the range that it has seen whole.
 *
 * With ages other than 0 the same bytes are a pool, as in pool.h. An entry of version 0 has
 * lost its key, and holds the hash instead: it keeps its place, and is never shown.
 */
#pragma once

#include "../packet/claim.h"
#include "ages.h"
#include "fields.h"
#include "sketch.h"

#define FC_ENTRY_HEAD_SIZE 3
#define FC_LOST_ENTRY_SIZE (FC_ENTRY_HEAD_SIZE + sizeof(u64))
#define FC_MAX_ENTRY_SIZE (FC_ENTRY_HEAD_SIZE + FC_MAX_KEY_SIZE)
#define FC_IPV6_CELLS 3
#define FC_MAX_SAMPLE_K 64

struct fc_sample_kind {
    struct fc_shape shape;
    u32 seed;
    enum fc_key key;
};

struct fc_entries {
    const u8 *at, *end;
};

struct fc_entry {
    u64 hash; /* with its lowest bit clear, which the collector uses */
    u32 age, size;
    const u8 *bytes;
    struct fc_flow flow;
};

FC_INLINE u64 fc_sample_hash(u64 hash)
{
    return hash & ~1ULL;
}

/* A key with no address is the same in both versions. */
FC_INLINE u8 fc_key_version(enum fc_key key, const struct fc_flow *flow)
{
    return fc_fields_of(key) & FC_ADDRESSES ? flow->version : 4;
}

FC_INLINE u32 fc_cells_of_key(u8 version)
{
    return version == 6 ? FC_IPV6_CELLS : 1;
}

/* False at the end, and at bytes that are no entry. */
bool fc_next_entry(struct fc_entries *entries, const struct fc_sample_kind *kind,
                   struct fc_entry *entry);

struct fc_ageing {
    u32 elapsed;  /* steps, which are added to the ages of `old` */
    u32 horizon;  /* entries this old are dropped */
    bool flatten; /* the others become of age 0: the result is that window's sample */
    u32 level;    /* of coarsening, with `now` as in pool.h */
    u64 now;
};

/* The union, in the shape of `kind`, which is no larger than that of either. Returns the size of
 * `out`, which needs room for both. */
size_t fc_sample_combine(struct fc_entries old, struct fc_entries fresh,
                         const struct fc_sample_kind *kind, struct fc_ageing ageing, u8 *out);

/* Whole entries, in order. With fc_sample_combine to trim them, that is all a sample needs. */
bool fc_sample_is_sorted(struct fc_entries entries, const struct fc_sample_kind *kind);

/* Writes entries, in their order, as a plain sketch. A key's value stands in each of its cells. */
struct fc_cell_writer {
    u32 *cells;
    struct fc_shape shape;
    u32 *bucket, taken;
};

struct fc_cell_writer fc_cell_writer(u32 *cells, struct fc_shape shape);
void fc_write_cells(struct fc_cell_writer *writer, const struct fc_entry *entry);

/* Write the kernel's buckets as entries, yet to be trimmed; `out` needs room for k * m of the
 * largest. Each key is hashed again, and `lost` counts those that were torn or not yet written. */
size_t fc_sample_from_claims(const struct fc_claims *buckets, const struct fc_flow *slots,
                             const struct fc_sample_kind *kind, u8 *out, size_t *lost);
