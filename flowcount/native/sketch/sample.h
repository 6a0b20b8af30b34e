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

#include <stdint.h>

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
    u64 hash; /* with its lowest bit clear, which the collector uses; or FC_NO_ENTRY */
    const u8 *bytes;
};

#define FC_NO_ENTRY UINT64_MAX

FC_INLINE u8 fc_entry_version(const struct fc_entry *entry)
{
    return entry->bytes[2];
}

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

/* Entries hold no hashes, so reading is mostly hashing. A block at a time, the hashes overlap. */
#define FC_ENTRY_BLOCK 128

struct fc_entry_reader {
    struct fc_entries rest;
    const struct fc_sample_kind *kind;
    u32 horizon; /* entries this old are passed over */
    u32 next, count;
    struct fc_entry block[FC_ENTRY_BLOCK];
};

void fc_read_entries(struct fc_entry_reader *reader, struct fc_entries entries,
                     const struct fc_sample_kind *kind, u32 horizon);
void fc_read_block(struct fc_entry_reader *reader);

/* Its hash is FC_NO_ENTRY at the end, and at bytes that are no entry. */
FC_INLINE const struct fc_entry *fc_peek_entry(struct fc_entry_reader *reader)
{
    if (fc_unlikely(reader->next == reader->count))
        fc_read_block(reader);
    return &reader->block[reader->next];
}

#define FC_ANY_AGE (FC_MAX_HORIZON + 1)
#define FC_FOR_EACH_ENTRY(entry, reader)                                                           \
    for (const struct fc_entry *entry; (entry = fc_peek_entry(reader))->hash != FC_NO_ENTRY;       \
         (reader)->next++)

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

FC_INLINE void fc_write_cells(struct fc_cell_writer *writer, const struct fc_entry *entry)
{
    u32 *bucket = fc_bucket(writer->cells, writer->shape, entry->hash);
    writer->taken &= -(u32)(bucket == writer->bucket);
    writer->bucket = bucket;
    for (u32 left = fc_cells_of_key(fc_entry_version(entry));
         left && writer->taken < writer->shape.k; left--)
        bucket[writer->taken++] = fc_value_of(entry->hash, writer->shape.bucket_bits);
}

/* Write the kernel's buckets as entries, yet to be trimmed; `out` needs room for k * m of the
 * largest. Each key is hashed again, and `lost` counts those that were torn or not yet written. */
size_t fc_sample_from_claims(const struct fc_claims *buckets, const struct fc_flow *slots,
                             const struct fc_sample_kind *kind, u8 *out, size_t *lost);
