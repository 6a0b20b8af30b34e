#include "sample.h"

#include <string.h>

FC_INLINE u32 entry_size(enum fc_key key, u8 version)
{
    return FC_ENTRY_HEAD_SIZE + (version ? fc_key_size(key, version) : (u32)sizeof(u64));
}

static u32 age_of(const u8 *entry)
{
    return entry[0] | (u32)entry[1] << 8;
}

FC_INLINE u64 hash_of(const u8 *entry, enum fc_key key, u8 version, u32 seed)
{
    struct fc_flow flow = fc_unpack_key(entry + FC_ENTRY_HEAD_SIZE, key, version);
    return fc_hash_key(&flow, key, seed);
}

/* Most of a pool is too old for a short window, and is not worth hashing. Which entries are is a
 * coin toss, so no branch depends on it. */
FC_INLINE u32 read_block_as(struct fc_entry_reader *reader, enum fc_key key)
{
    const u8 *at = reader->rest.at, *end = reader->rest.end;
    u32 count = 0, horizon = reader->horizon, seed = reader->kind->seed;
    while (count < FC_ENTRY_BLOCK && end - at >= FC_ENTRY_HEAD_SIZE) {
        u32 size = entry_size(key, 4);
        if (at[2] != 4) {
            if (at[2] != 6 && at[2] != 0)
                break;
            size = entry_size(key, at[2]);
        }
        if ((size_t)(end - at) < size)
            break;
        reader->block[count].bytes = at;
        count += age_of(at) < horizon;
        at += size;
    }
    reader->rest.at = at;
    for (struct fc_entry *entry = reader->block; entry < reader->block + count; entry++) {
        u64 hash;
        if (fc_entry_version(entry) == 4) {
            hash = hash_of(entry->bytes, key, 4, seed);
        } else if (fc_entry_version(entry) == 6) {
            hash = hash_of(entry->bytes, key, 6, seed);
        } else {
            memcpy(&hash, entry->bytes + FC_ENTRY_HEAD_SIZE, sizeof hash);
            hash = fc_le(64, hash);
        }
        entry->hash = fc_sample_hash(hash);
    }
    return count;
}

void fc_read_block(struct fc_entry_reader *reader)
{
    static const u8 nothing[FC_ENTRY_HEAD_SIZE];
#define READ_IF(name, need, fields)                                                                \
    reader->kind->key == FC_KEY_##name ? read_block_as(reader, FC_KEY_##name):
    reader->count = FC_KEY_TABLE(READ_IF) 0;
    reader->next = 0;
    if (!reader->count)
        reader->block[reader->count++] = (struct fc_entry){FC_NO_ENTRY, nothing};
}

void fc_read_entries(struct fc_entry_reader *reader, struct fc_entries entries,
                     const struct fc_sample_kind *kind, u32 horizon)
{
    reader->rest = entries;
    reader->kind = kind;
    reader->horizon = horizon;
    reader->next = reader->count = 0;
}

struct writer {
    u8 *at;
    u32 sizes[7]; /* of an entry, by its version */
    u64 bucket;
    u32 flat_cells; /* taken in this bucket by entries of age 0, which need no sorting by age */
    struct fc_youngest youngest;
};

FC_INLINE void write_entry(struct writer *writer, const struct fc_entry *entry, u32 age)
{
    u32 size = writer->sizes[fc_entry_version(entry)];
    if (size >= 8 && size <= 16) { /* as with most keys in IPv4: this saves a call */
        memcpy(writer->at, entry->bytes, 8);
        memcpy(writer->at + size - 8, entry->bytes + size - 8, 8);
    } else {
        memcpy(writer->at, entry->bytes, size);
    }
    writer->at[0] = (u8)age;
    writer->at[1] = (u8)(age >> 8);
    writer->at += size;
}

FC_INLINE void offer(struct writer *writer, const struct fc_entry *entry, u32 age,
                     struct fc_shape shape, struct fc_ageing ageing)
{
    u64 bucket = fc_bucket_of(entry->hash, shape.bucket_bits);
    u32 cells = fc_cells_of_key(fc_entry_version(entry));
    if (ageing.flatten) {
        writer->flat_cells &= -(u32)(bucket == writer->bucket);
        writer->bucket = bucket;
        if (writer->flat_cells < shape.k)
            write_entry(writer, entry, 0);
        writer->flat_cells += cells;
        return;
    }
    if (bucket != writer->bucket) {
        writer->bucket = bucket;
        fc_youngest_reset(&writer->youngest, ageing.horizon);
    }
    if ((age = fc_coarsened_age(age, ageing.level, ageing.now)) >= writer->youngest.limit)
        return;
    write_entry(writer, entry, age);
    while (cells--)
        fc_youngest_add(&writer->youngest, age);
}

/* To the first entry whose hash is at least that. */
FC_INLINE void skip_to(struct fc_entry_reader *reader, u64 hash)
{
    while (fc_peek_entry(reader)->hash < hash) {
        u32 passed = 0;
        for (u32 i = reader->next, end = i + 16 < reader->count ? i + 16 : reader->count; i < end;
             i++)
            passed += reader->block[i].hash < hash;
        reader->next += passed;
    }
}

size_t fc_sample_combine(struct fc_entries old, struct fc_entries fresh,
                         const struct fc_sample_kind *kind, struct fc_ageing ageing, u8 *out)
{
    u16 ages[FC_MAX_SAMPLE_K];
    struct fc_shape shape = kind->shape;
    struct writer writer = {.at = out, .bucket = UINT64_MAX, .youngest = {ages, shape.k, 0}};
    for (u8 version = 0; version <= 6; version++)
        writer.sizes[version] = entry_size(kind->key, version);
    struct fc_entry_reader olds, news;
    fc_read_entries(&olds, old, kind,
                    ageing.horizon > ageing.elapsed ? ageing.horizon - ageing.elapsed : 0);
    fc_read_entries(&news, fresh, kind, ageing.horizon);
    for (;;) {
        const struct fc_entry *both[2] = {fc_peek_entry(&news), fc_peek_entry(&olds)};
        bool take_old = both[1]->hash < both[0]->hash; /* a coin toss, so it is an index */
        const struct fc_entry *entry = both[take_old];
        u32 age = age_of(entry->bytes) + take_old * ageing.elapsed;
        if (both[0]->hash == both[1]->hash) {
            if (entry->hash == FC_NO_ENTRY)
                return (size_t)(writer.at - out);
            u32 old_age = age_of(both[1]->bytes) + ageing.elapsed;
            age = old_age < age ? old_age : age;
            entry = fc_entry_version(both[1]) ? both[1] : entry;
            olds.next++;
        }
        olds.next += take_old;
        news.next += !take_old;
        offer(&writer, entry, age, shape, ageing);
        if (writer.flat_cells >= shape.k) {
            u64 last = entry->hash | UINT64_MAX >> shape.bucket_bits;
            skip_to(&olds, last);
            skip_to(&news, last);
        }
    }
}

bool fc_sample_is_sorted(struct fc_entries entries, const struct fc_sample_kind *kind)
{
    struct fc_entry_reader reader;
    u64 least = 0;
    fc_read_entries(&reader, entries, kind, FC_ANY_AGE);
    FC_FOR_EACH_ENTRY(entry, &reader) {
        if (entry->hash < least)
            return false;
        least = entry->hash + 1;
    }
    return reader.rest.at == entries.end;
}

struct fc_cell_writer fc_cell_writer(u32 *cells, struct fc_shape shape)
{
    if (cells)
        memset(cells, 0xff, fc_cells(shape) * sizeof *cells);
    return (struct fc_cell_writer){cells, shape, NULL, 0};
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
