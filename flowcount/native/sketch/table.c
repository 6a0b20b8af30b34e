#include "table.h"

#include <stdlib.h>
#include <string.h>

#define COUNTED_SIZES 256
#define ROW_WORDS (sizeof(struct fc_row) / sizeof(u64))

static const u32 *bucket_in(struct fc_other sketch, u64 hash)
{
    return sketch.cells + fc_bucket_of(hash, sketch.shape.bucket_bits) * sketch.shape.k;
}

/* The highest hash that the sketch has seen whole, in the bucket of `hash`. */
static u64 reach_of(struct fc_other sketch, u64 hash)
{
    u32 bits = sketch.shape.bucket_bits;
    u64 position = fc_bucket_of(hash, bits) << 32 | bucket_in(sketch, hash)[sketch.shape.k - 1];
    return position << (32 - bits) | ((1ULL << (32 - bits)) - 1);
}

static bool holds(struct fc_other sketch, u64 hash)
{
    const u32 *bucket = bucket_in(sketch, hash);
    u32 value = fc_value_of(hash, sketch.shape.bucket_bits);
    u32 found = 0;
    for (u32 cell = 0; cell < sketch.shape.k; cell++)
        found |= bucket[cell] == value;
    return found;
}

/* The sketches may differ in m, so the range is walked in the finest buckets. */
static void measure_share(struct fc_other own, const struct fc_other *others, size_t other_count,
                          struct fc_reach *reach)
{
    u32 bits = own.shape.bucket_bits;
    for (size_t i = 0; i < other_count; i++)
        bits = others[i].shape.bucket_bits > bits ? others[i].shape.bucket_bits : bits;
    reach->exact = true;
    for (u64 bucket = 0; bucket < 1ULL << bits; bucket++) {
        u64 first = bucket << 32 << (32 - bits), last = first | UINT64_MAX >> bits;
        u64 end = reach_of(own, first);
        for (size_t i = 0; i < other_count; i++)
            end = reach_of(others[i], first) < end ? reach_of(others[i], first) : end;
        reach->exact &= end >= last;
        if (end >= first)
            reach->share += ((double)((end < last ? end : last) - first) + 1) * 0x1p-64;
    }
}

/* A key's bytes are its fields as a row has them, but without the gaps. */
FC_INLINE void spread_as(struct fc_fields *fields, const u8 *key, u32 has, size_t address_size)
{
#define SPREAD(flag, field, size)                                                                  \
    if (has & flag) {                                                                              \
        memcpy(fields->field, key, size);                                                          \
        key += size;                                                                               \
    }
    SPREAD(FC_SRC_IP, src_ip, address_size)
    SPREAD(FC_DST_IP, dst_ip, address_size)
    SPREAD(FC_SRC_PORT, src_port, 2)
    SPREAD(FC_DST_PORT, dst_port, 2)
    SPREAD(FC_PROTOCOL, protocol, 1)
}

FC_INLINE void write_row(struct fc_row *row, const struct fc_entry *entry, u32 has, bool left)
{
    memset(row, 0, sizeof *row);
    row->left = left;
    row->fields.version = fc_entry_version(entry);
    if (row->fields.version == 4)
        spread_as(&row->fields, entry->bytes + FC_ENTRY_HEAD_SIZE, has, 4);
    else if (row->fields.version == 6)
        spread_as(&row->fields, entry->bytes + FC_ENTRY_HEAD_SIZE, has, 16);
}

struct fc_row *fc_table_of(struct fc_entries entries, const struct fc_sample_kind *kind,
                           const struct fc_other *others, size_t other_count,
                           struct fc_reach *reach, size_t *count)
{
    size_t smallest = FC_ENTRY_HEAD_SIZE + fc_key_size(kind->key, 4);
    smallest = smallest < FC_LOST_ENTRY_SIZE ? smallest : FC_LOST_ENTRY_SIZE;
    struct fc_row *rows =
        malloc(((size_t)(entries.end - entries.at) / smallest + 1) * sizeof *rows);
    struct fc_cell_writer own = fc_cell_writer(malloc(fc_cells(kind->shape) * 4), kind->shape);
    if (!rows || !own.cells) {
        free(rows);
        free(own.cells);
        return NULL;
    }
    struct fc_entry_reader reader;
    size_t stored = 0, kept = 0;
    u32 has = fc_fields_of(kind->key);
    fc_read_entries(&reader, entries, kind, FC_ANY_AGE);
    FC_FOR_EACH_ENTRY(entry, &reader) {
        bool within = true, left = true;
        fc_write_cells(&own, entry);
        for (size_t i = 0; i < other_count; i++) {
            within &= entry->hash <= reach_of(others[i], entry->hash);
            left &= !holds(others[i], entry->hash);
        }
        write_row(&rows[kept], entry, has, left);
        kept += within;
        stored++;
    }
    *reach = (struct fc_reach){.stored = stored};
    *count = kept;
    reach->full_buckets = fc_sketch_summary(own.cells, kind->shape).full_buckets;
    measure_share((struct fc_other){own.cells, kind->shape}, others, other_count, reach);
    free(own.cells);
    return rows;
}

size_t fc_table_select(struct fc_table table, struct fc_where where, bool wanted, bool only_left,
                       struct fc_row *out)
{
    size_t count = 0;
    for (const struct fc_row *row = table.rows; table.count--; row++)
        if ((row->left || !only_left) &&
            (!where.count || (row->fields.version && fc_is_where(&row->fields, where)) == wanted)) {
            out[count] = *row;
            if (wanted)
                fc_turn_to_match(&out[count].fields, where);
            count++;
        }
    return count;
}

union words {
    struct fc_row row;
    u64 words[ROW_WORDS];
};

static union words masked(const struct fc_row *row, const struct fc_row masks[2])
{
    union words own = {*row}, mask = {masks[row->fields.version == 6]};
    for (size_t i = 0; i < ROW_WORDS; i++)
        own.words[i] &= mask.words[i];
    return own;
}

/* Groups are told apart by a hash, and only those that are listed get their fields. */
struct slot {
    u64 hash;
    u32 keys, left, example;
};

static u64 hash_of_group(union words group, u32 seed)
{
    u64 hash = fc_avalanche(~(u64)seed);
    for (size_t i = 0; i < ROW_WORDS; i++)
        if (group.words[i]) /* most words are masked, or are the unused part of an IPv4 address */
            hash = fc_scramble1(hash ^ group.words[i]) + i;
    return fc_avalanche(hash);
}

/* `places` is an open hash table of the slots' numbers, from 1. Returns how many slots are used.
 * Whether a group is new is a coin toss, so no branch depends on it: an empty place leads to slot
 * 0, which matches any hash. */
static size_t count_groups(struct fc_table table, const struct fc_row masks[2], struct slot *slots,
                           u32 *places, size_t size)
{
    u32 used = 0;
    for (u32 i = 0; i < table.count; i++) {
        if (!table.rows[i].fields.version)
            continue;
        u64 hash = slots[0].hash = hash_of_group(masked(&table.rows[i], masks), table.seed);
        size_t at = hash & (size - 1);
        while (slots[places[at]].hash != hash)
            at = (at + 1) & (size - 1);
        u32 is_new = !places[at];
        slots[used + 1] = (struct slot){hash, 0, 0, i};
        used += is_new;
        struct slot *slot = &slots[places[at] |= used & -is_new];
        slot->keys++;
        slot->left += table.rows[i].left;
    }
    return used;
}

static int compare(u32 a_size, u32 b_size, const struct fc_group *a, const struct fc_group *b)
{
    return a_size != b_size ? (a_size < b_size ? 1 : -1)
                            : memcmp(&a->example, &b->example, sizeof a->example);
}

static int most_keys_first(const void *a, const void *b)
{
    return compare(((const struct fc_group *)a)->keys, ((const struct fc_group *)b)->keys, a, b);
}

static int most_left_first(const void *a, const void *b)
{
    return compare(((const struct fc_group *)a)->left, ((const struct fc_group *)b)->left, a, b);
}

/* Raise `least` as far as leaves `top` groups. Returns how many it leaves. */
static size_t raise_least(const struct slot *slots, size_t count, bool by_left, size_t top,
                          u32 *least)
{
    size_t by_size[COUNTED_SIZES] = {0}, kept = 0;
    for (size_t i = 0; i < count; i++) {
        u32 size = by_left ? slots[i].left : slots[i].keys;
        by_size[size < COUNTED_SIZES ? size : COUNTED_SIZES - 1]++;
    }
    u32 size = COUNTED_SIZES - 1;
    for (kept = by_size[size]; size > *least && kept < top;)
        kept += by_size[--size];
    *least = size > *least ? size : *least;
    return kept;
}

bool fc_table_groups(struct fc_table table, const struct fc_row masks[2], bool by_left, u32 least,
                     size_t top, struct fc_groups *groups)
{
    size_t size = 16;
    while (size < 4 * table.count)
        size *= 2;
    struct slot *all = malloc((table.count + 1) * sizeof *all), *slots = all ? all + 1 : NULL;
    u32 *places = calloc(size, sizeof *places);
    *groups = (struct fc_groups){0};
    if (slots && places) {
        groups->count = count_groups(table, masks, all, places, size);
        size_t room = top ? raise_least(slots, groups->count, by_left, top, &least) : 0;
        groups->listed = malloc((room + 1) * sizeof *groups->listed);
    }
    for (size_t i = 0; groups->listed && top && i < groups->count; i++)
        if ((by_left ? slots[i].left : slots[i].keys) >= least)
            groups->listed[groups->listed_count++] = (struct fc_group){
                slots[i].keys, slots[i].left, masked(&table.rows[slots[i].example], masks).row};
    if (groups->listed)
        qsort(groups->listed, groups->listed_count, sizeof *groups->listed,
              by_left ? most_left_first : most_keys_first);
    groups->listed_count = groups->listed_count < top ? groups->listed_count : top;
    free(all);
    free(places);
    return groups->listed;
}
