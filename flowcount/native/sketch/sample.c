#include "sample.h"

#include <string.h>

static u32 entry_size(enum fc_key key, u8 version)
{
    return FC_ENTRY_HEAD_SIZE + (version ? fc_key_size(key, version) : (u32)sizeof(u64));
}

static u32 age_of(const u8 *entry)
{
    return entry[0] | (u32)entry[1] << 8;
}

static bool has_entry(const struct fc_entries *entries, enum fc_key key)
{
    size_t left = (size_t)(entries->end - entries->at);
    if (left < FC_ENTRY_HEAD_SIZE)
        return false;
    u8 version = entries->at[2];
    return (version == 0 || version == 4 || version == 6) && left >= entry_size(key, version);
}

bool fc_next_entry(struct fc_entries *entries, const struct fc_sample_kind *kind,
                   struct fc_entry *entry)
{
    if (!has_entry(entries, kind->key))
        return false;
    const u8 *at = entries->at, version = at[2];
    u64 hash;
    if (version) {
        entry->flow = fc_unpack_key(at + FC_ENTRY_HEAD_SIZE, kind->key, version);
        hash = fc_hash_key(&entry->flow, kind->key, kind->seed);
    } else {
        entry->flow = (struct fc_flow){0};
        memcpy(&hash, at + FC_ENTRY_HEAD_SIZE, sizeof hash);
        hash = fc_le(64, hash);
    }
    entry->hash = fc_sample_hash(hash);
    entry->age = age_of(at);
    entry->bytes = at;
    entries->at += entry->size = entry_size(kind->key, version);
    return true;
}

/* Most of a pool is too old for a short window, and is not worth hashing. */
static bool next_within(struct fc_entries *entries, const struct fc_sample_kind *kind, u32 elapsed,
                        u32 horizon, struct fc_entry *entry)
{
    while (has_entry(entries, kind->key) && age_of(entries->at) + elapsed >= horizon)
        entries->at += entry_size(kind->key, entries->at[2]);
    bool found = fc_next_entry(entries, kind, entry);
    entry->age += elapsed;
    return found;
}

struct writer {
    u8 *at;
    u64 bucket;
    u32 flat_cells; /* taken in this bucket by entries of age 0, which need no sorting by age */
    struct fc_youngest youngest;
};

static void offer(struct writer *writer, const struct fc_entry *entry, u32 age,
                  struct fc_shape shape, struct fc_ageing ageing)
{
    u64 bucket = fc_bucket_of(entry->hash, shape.bucket_bits);
    if (bucket != writer->bucket) {
        writer->bucket = bucket;
        writer->flat_cells = 0;
        fc_youngest_reset(&writer->youngest, ageing.horizon);
    }
    age = ageing.flatten ? 0 : fc_coarsened_age(age, ageing.level, ageing.now);
    if (ageing.flatten ? writer->flat_cells >= shape.k : age >= writer->youngest.limit)
        return;
    memcpy(writer->at, entry->bytes, entry->size);
    writer->at[0] = (u8)age;
    writer->at[1] = (u8)(age >> 8);
    writer->at += entry->size;
    u32 cells = fc_cells_of_key(entry->flow.version);
    writer->flat_cells += cells;
    while (!ageing.flatten && cells--)
        fc_youngest_add(&writer->youngest, age);
}

size_t fc_sample_combine(struct fc_entries old, struct fc_entries fresh,
                         const struct fc_sample_kind *kind, struct fc_ageing ageing, u8 *out)
{
    u16 ages[FC_MAX_SAMPLE_K];
    struct writer writer = {out, UINT64_MAX, 0, {ages, kind->shape.k, 0}};
    struct fc_entry a = {0}, b = {0};
    bool has_a = next_within(&old, kind, ageing.elapsed, ageing.horizon, &a);
    bool has_b = next_within(&fresh, kind, 0, ageing.horizon, &b);
    while (has_a || has_b) {
        bool take_a = has_a && (!has_b || a.hash <= b.hash);
        bool take_b = has_b && (!has_a || b.hash <= a.hash);
        u32 age = take_a && (!take_b || a.age < b.age) ? a.age : b.age;
        offer(&writer, take_a && (!take_b || a.flow.version) ? &a : &b, age, kind->shape, ageing);
        if (take_a)
            has_a = next_within(&old, kind, ageing.elapsed, ageing.horizon, &a);
        if (take_b)
            has_b = next_within(&fresh, kind, 0, ageing.horizon, &b);
    }
    return (size_t)(writer.at - out);
}

bool fc_sample_is_sorted(struct fc_entries entries, const struct fc_sample_kind *kind)
{
    struct fc_entry entry;
    for (u64 least = 0; fc_next_entry(&entries, kind, &entry); least = entry.hash + 1)
        if (entry.hash < least)
            return false;
    return entries.at == entries.end;
}

struct fc_cell_writer fc_cell_writer(u32 *cells, struct fc_shape shape)
{
    if (cells)
        memset(cells, 0xff, fc_cells(shape) * sizeof *cells);
    return (struct fc_cell_writer){cells, shape, NULL, 0};
}

void fc_write_cells(struct fc_cell_writer *writer, const struct fc_entry *entry)
{
    u32 *bucket = fc_bucket(writer->cells, writer->shape, entry->hash);
    writer->taken = bucket == writer->bucket ? writer->taken : 0;
    writer->bucket = bucket;
    for (u32 left = fc_cells_of_key(entry->flow.version); left && writer->taken < writer->shape.k;
         left--)
        bucket[writer->taken++] = fc_value_of(entry->hash, writer->shape.bucket_bits);
}

static u8 *write_claim(u64 hash, const struct fc_flow *flow, const struct fc_sample_kind *kind,
                       u8 *out, size_t *lost)
{
    bool whole = (flow->version == 6 ||
                  (flow->version == 4 && !((flow->src.head | flow->dst.head) >> 32))) &&
                 fc_hash_key(flow, kind->key, kind->seed) == hash;
    out[0] = out[1] = 0;
    out[2] = whole ? fc_key_version(kind->key, flow) : 0;
    if (whole)
        fc_pack_key(flow, kind->key, out + FC_ENTRY_HEAD_SIZE);
    else
        memcpy(out + FC_ENTRY_HEAD_SIZE, &(u64){fc_le(64, hash)}, sizeof hash);
    *lost += !whole;
    return out + entry_size(kind->key, out[2]);
}

size_t fc_sample_from_claims(const struct fc_claims *buckets, const struct fc_flow *slots,
                             const struct fc_sample_kind *kind, u8 *out, size_t *lost)
{
    u8 *at = out;
    u32 k = kind->shape.k;
    for (size_t bucket = 0; bucket < fc_buckets(kind->shape); bucket++, slots += k) {
        const u64 *hashes = buckets[bucket].hashes;
        u32 order[FC_KERNEL_MAX_SAMPLE_K], count = 0;
        for (; count < k && hashes[count] != UINT64_MAX; count++) { /* they fill from the front */
            u32 place = count;
            for (; place > 0 && hashes[order[place - 1]] > hashes[count]; place--)
                order[place] = order[place - 1];
            order[place] = count;
        }
        for (u32 i = 0; i < count; i++)
            at = write_claim(hashes[order[i]], &slots[order[i]], kind, at, lost);
    }
    return (size_t)(at - out);
}
