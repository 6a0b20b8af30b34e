#include "groups.h"

#include <stdlib.h>
#include <string.h>

#define COUNTED_SIZES 256

/* Groups are told apart by a hash, and only those that are listed get their fields. */
struct slot {
    u64 hash;
    u32 keys, example; /* the offset of one entry */
};

struct table {
    struct slot *slots;
    size_t size, used;
};

static struct slot *slot_for(const struct table *table, u64 hash)
{
    size_t at = hash & (table->size - 1);
    while (table->slots[at].keys && table->slots[at].hash != hash)
        at = (at + 1) & (table->size - 1);
    return &table->slots[at];
}

static bool make_room(struct table *table)
{
    if (4 * table->used < 3 * table->size)
        return true;
    struct table larger = {.size = table->size ? 2 * table->size : 1024, .used = table->used};
    if (!(larger.slots = calloc(larger.size, sizeof *larger.slots)))
        return false;
    for (size_t i = 0; i < table->size; i++)
        if (table->slots[i].keys)
            *slot_for(&larger, table->slots[i].hash) = table->slots[i];
    free(table->slots);
    *table = larger;
    return true;
}

static struct fc_fields masked(const struct fc_flow *flow, const struct fc_question *question)
{
    struct fc_fields fields = fc_fields_from(flow);
    for (size_t i = 0; i < sizeof fields; i++)
        ((u8 *)&fields)[i] &= ((const u8 *)&question->masks[flow->version == 6])[i];
    return fields;
}

static u64 hash_of_group(const struct fc_fields *fields, u32 seed)
{
    u64 words[5] = {0};
    memcpy(words, fields, sizeof *fields);
    struct fc_murmur state =
        fc_absorb((struct fc_murmur){~seed, seed}, (struct fc_address){words[0], words[1]});
    return fc_finish(fc_absorb(state, (struct fc_address){words[2], words[3]}), words[4], 0, 0);
}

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

static bool is_lacked_by_others(const struct fc_question *question, u64 hash)
{
    for (size_t i = 0; i < question->other_count; i++) {
        struct fc_other other = question->others[i];
        if (hash > reach_of(other, hash))
            return false;
        const u32 *bucket = bucket_in(other, hash);
        for (u32 cell = 0; cell < other.shape.k; cell++)
            if (bucket[cell] == fc_value_of(hash, other.shape.bucket_bits))
                return false;
    }
    return true;
}

/* The sketches may differ in m, so the range is walked in the finest buckets. */
static void measure_share(struct fc_other own, const struct fc_question *question,
                          struct fc_answer *answer)
{
    u32 bits = own.shape.bucket_bits;
    for (size_t i = 0; i < question->other_count; i++)
        if (question->others[i].shape.bucket_bits > bits)
            bits = question->others[i].shape.bucket_bits;
    answer->exact = true;
    for (u64 bucket = 0; bucket < 1ULL << bits; bucket++) {
        u64 first = bucket << 32 << (32 - bits), last = first | UINT64_MAX >> bits;
        u64 reach = reach_of(own, first);
        for (size_t i = 0; i < question->other_count; i++) {
            u64 its = reach_of(question->others[i], first);
            reach = its < reach ? its : reach;
        }
        answer->exact &= reach >= last;
        if (reach >= first)
            answer->share += ((double)((reach < last ? reach : last) - first) + 1) * 0x1p-64;
    }
}

static bool summarize(struct fc_entries entries, const struct fc_sample_kind *kind,
                      const struct fc_question *question, struct fc_answer *answer)
{
    u32 *cells = malloc(fc_cells(kind->shape) * sizeof *cells);
    if (!cells)
        return false;
    answer->stored = fc_sample_cells(entries, kind, cells);
    answer->full_buckets = fc_sketch_summary(cells, kind->shape).full_buckets;
    measure_share((struct fc_other){cells, kind->shape}, question, answer);
    free(cells);
    return true;
}

/* Whether the flow meets the conditions. A conversation has no direction, so it is turned round if
 * that makes it meet them, and is then grouped that way round. */
static bool select_flow(struct fc_flow *flow, enum fc_key key, struct fc_where where)
{
    if (!where.count)
        return true;
    if (!flow->version)
        return false;
    if (fc_is_where(flow, where))
        return true;
    if (!(fc_fields_of(key) & FC_LOWER_END_FIRST))
        return false;
    *flow = fc_reverse_of(flow);
    return fc_is_where(flow, where);
}

static bool count_groups(struct fc_entries entries, const struct fc_sample_kind *kind,
                         const struct fc_question *question, struct table *table, size_t *matched)
{
    const u8 *start = entries.at;
    for (struct fc_entry entry; fc_next_entry(&entries, kind, &entry);) {
        bool known = entry.flow.version;
        if (!select_flow(&entry.flow, kind->key, question->where) ||
            !is_lacked_by_others(question, entry.hash))
            continue;
        ++*matched;
        if (!table || !known)
            continue;
        if (!make_room(table))
            return false;
        struct fc_fields fields = masked(&entry.flow, question);
        u64 hash = hash_of_group(&fields, kind->seed);
        struct slot *slot = slot_for(table, hash);
        table->used += !slot->keys;
        *slot = (struct slot){hash, slot->keys + 1, (u32)(entry.bytes - start)};
    }
    return true;
}

static int largest_first(const void *left, const void *right)
{
    const struct fc_group *a = left, *b = right;
    return a->keys != b->keys ? (a->keys < b->keys ? 1 : -1)
                              : memcmp(&a->fields, &b->fields, sizeof a->fields);
}

/* Raise `least` as far as leaves `top` groups. Returns how many it leaves. */
static size_t raise_least(const struct table *table, size_t top, u32 *least)
{
    size_t by_size[COUNTED_SIZES] = {0}, left = 0;
    for (size_t i = 0; i < table->size; i++)
        by_size[table->slots[i].keys < COUNTED_SIZES ? table->slots[i].keys : COUNTED_SIZES - 1]++;
    u32 size = COUNTED_SIZES;
    while (size > *least && left < top)
        left += by_size[--size];
    *least = size;
    return left;
}

static bool list_groups(struct fc_entries entries, const struct fc_sample_kind *kind,
                        const struct fc_question *question, const struct table *table, u32 least,
                        size_t top, struct fc_answer *answer)
{
    if (!(answer->groups = calloc(raise_least(table, top, &least) + 1, sizeof *answer->groups)))
        return false;
    for (size_t i = 0; i < table->size; i++) {
        struct fc_entries example = {entries.at + table->slots[i].example, entries.end};
        struct fc_entry entry;
        if (table->slots[i].keys >= least && fc_next_entry(&example, kind, &entry) &&
            select_flow(&entry.flow, kind->key, question->where))
            answer->groups[answer->group_count++] =
                (struct fc_group){table->slots[i].keys, masked(&entry.flow, question)};
    }
    qsort(answer->groups, answer->group_count, sizeof *answer->groups, largest_first);
    answer->group_count = answer->group_count < top ? answer->group_count : top;
    return true;
}

bool fc_sample_groups(struct fc_entries entries, const struct fc_sample_kind *kind,
                      const struct fc_question *question, u32 least, size_t top,
                      struct fc_answer *answer)
{
    struct table table = {0};
    *answer = (struct fc_answer){0};
    bool done = summarize(entries, kind, question, answer) &&
                count_groups(entries, kind, question, top ? &table : NULL, &answer->matched) &&
                (!top || list_groups(entries, kind, question, &table, answer->exact ? 1 : least,
                                     top, answer));
    free(table.slots);
    return done;
}
