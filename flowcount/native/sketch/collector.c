#include "collector.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

static u8 version_of(u64 stored)
{
    return stored & 1 ? 6 : 4;
}

static u64 *hashes_in(const struct fc_collector *collector, size_t bucket)
{
    return (u64 *)(void *)(collector->buckets + bucket * collector->bucket_size);
}

static void clear(struct fc_collector *collector)
{
    memset(collector->limits, 0xff, fc_buckets(collector->kind.shape) * sizeof(u64));
    memset(collector->counts, 0, fc_buckets(collector->kind.shape));
    collector->starved = false;
}

bool fc_collector_init(struct fc_collector *collector, struct fc_sample_kind kind)
{
    size_t buckets = fc_buckets(kind.shape);
    *collector = (struct fc_collector){.kind = kind,
                                       .limits = malloc(buckets * sizeof(u64)),
                                       .counts = malloc(buckets),
                                       .buckets = malloc(sizeof(u64))};
    if (!collector->limits || !collector->counts || !collector->buckets)
        return false;
    clear(collector);
    return true;
}

void fc_collector_free(struct fc_collector *collector)
{
    free(collector->limits);
    free(collector->counts);
    free(collector->buckets);
}

/* Makes room for `needed` bytes in every bucket. */
static __attribute__((cold, noinline)) bool grow(struct fc_collector *collector, size_t needed)
{
    struct fc_sample_kind kind = collector->kind;
    size_t cells = kind.shape.k + FC_IPV6_CELLS - 1; /* the last key may overhang */
    size_t full = cells * (sizeof(u64) + fc_key_size(kind.key, 4));
    size_t old = collector->bucket_size, size = needed > 2 * old ? needed : 2 * old;
    size = ((2 * size > full ? full : size) + 7) & ~(size_t)7;
    u8 *buckets =
        collector->starved ? NULL : realloc(collector->buckets, fc_buckets(kind.shape) * size);
    if (!buckets) {
        collector->starved = true;
        return false;
    }
    for (size_t bucket = fc_buckets(kind.shape); bucket-- > 0;) {
        size_t hashes = collector->counts[bucket] * sizeof(u64), rest = old - hashes;
        if (!hashes)
            continue;
        memmove(buckets + (bucket + 1) * size - rest, buckets + bucket * old + hashes, rest);
        memmove(buckets + bucket * size, buckets + bucket * old, hashes);
    }
    collector->buckets = buckets;
    collector->bucket_size = size;
    return true;
}

/* Hashes are spread evenly, so this is seldom more than a cache line off. */
static u32 likely_rank(const struct fc_collector *collector, size_t bucket, u64 hash)
{
    u32 bits = collector->kind.shape.bucket_bits;
    float share = (float)(u32)(hash << bits >> 32) /
                  ((float)(u32)(collector->limits[bucket] << bits >> 32) + 1);
    return (u32)(share * (float)collector->counts[bucket]);
}

size_t fc_collector_sieve(const struct fc_collector *collector, const u64 *hashes, size_t count,
                          u16 *positions)
{
    u32 bits = collector->kind.shape.bucket_bits;
    size_t small = 0, fresh = 0;
    u8 ranks[FC_BATCH];
    for (size_t start = 0; start < count; start += 64) {
        u64 below = 0;
        for (size_t i = count - start < 64 ? count : start + 64; i-- > start;)
            below += below +
                     (fc_sample_hash(hashes[i]) < collector->limits[fc_bucket_of(hashes[i], bits)]);
        FC_FOR_EACH_BIT(bit, below)
            positions[small++] = (u16)(start + bit);
    }
    for (size_t i = 0; i < small; i++) {
        size_t bucket = fc_bucket_of(hashes[positions[i]], bits);
        ranks[i] = (u8)likely_rank(collector, bucket, hashes[positions[i]]);
        __builtin_prefetch(hashes_in(collector, bucket) + ranks[i]);
    }
    for (size_t i = 0; i < small; i++) { /* most of these are repeats */
        u64 hash = fc_sample_hash(hashes[positions[i]]);
        size_t bucket = fc_bucket_of(hash, bits);
        const u64 *held = hashes_in(collector, bucket);
        u32 rank = ranks[i], size = collector->counts[bucket];
        while (rank > 0 && held[rank - 1] >= hash)
            rank--;
        while (rank < size && held[rank] < hash)
            rank++;
        if (rank == size || fc_sample_hash(held[rank]) != hash) {
            positions[fresh++] = positions[i];
            for (size_t line = 0; line < collector->bucket_size; line += 64)
                __builtin_prefetch((const u8 *)held + line, 1);
        }
    }
    return fresh;
}

/* Of `count` keys, `ipv6` are IPv6. Each key's version is a coin toss, so no branch tests it. */
static u32 cells_of_keys(u32 count, u32 ipv6)
{
    return count - ipv6 + ipv6 * FC_IPV6_CELLS;
}

static u32 size_of_keys(enum fc_key key, u32 count, u32 ipv6)
{
    return (count - ipv6) * fc_key_size(key, 4) + ipv6 * fc_key_size(key, 6);
}

void fc_collector_add(struct fc_collector *collector, u64 hash, const struct fc_flow *flow)
{
    enum fc_key key = collector->kind.key;
    size_t bucket = fc_bucket_of(hash, collector->kind.shape.bucket_bits);
    if ((hash = fc_sample_hash(hash)) >= collector->limits[bucket])
        return;
    u64 *held = hashes_in(collector, bucket);
    u32 count = collector->counts[bucket], k = collector->kind.shape.k, rank = 0, ipv6 = 0;
    for (; rank < count && held[rank] < hash; rank++)
        ipv6 += held[rank] & 1;
    if (rank < count && fc_sample_hash(held[rank]) == hash)
        return;
    u8 version = fc_key_version(key, flow);
    u32 size = fc_key_size(key, version), before = size_of_keys(key, rank, ipv6), kept = rank;
    u32 cells = fc_cells_of_key(version);
    for (; kept < count && cells_of_keys(kept, ipv6) + cells < k; kept++)
        ipv6 += held[kept] & 1;
    u32 after = size_of_keys(key, kept, ipv6) - before;
    size_t needed = (kept + 1) * sizeof *held + before + size + after;
    if (needed > collector->bucket_size) {
        if (!grow(collector, needed))
            return;
        held = hashes_in(collector, bucket);
    }
    u8 *place = (u8 *)hashes_in(collector, bucket + 1) - before;
    memmove(place - after - size, place - after, after);
    fc_pack_key(flow, key, place - size);
    memmove(held + rank + 1, held + rank, (kept - rank) * sizeof *held);
    held[rank] = hash | (version == 6);
    collector->counts[bucket] = (u8)(kept + 1);
    if (cells_of_keys(kept, ipv6) + cells >= k)
        collector->limits[bucket] = fc_sample_hash(held[kept]);
}

size_t fc_collector_take(struct fc_collector *collector, u8 *out)
{
    if (collector->starved) {
        clear(collector);
        return SIZE_MAX / 4;
    }
    size_t total = 0;
    for (size_t bucket = 0; bucket < fc_buckets(collector->kind.shape); bucket++) {
        const u64 *held = hashes_in(collector, bucket);
        const u8 *key = (const u8 *)hashes_in(collector, bucket + 1);
        for (u32 rank = 0; rank < collector->counts[bucket]; rank++) {
            u8 head[FC_ENTRY_HEAD_SIZE] = {0, 0, version_of(held[rank])};
            u32 size = fc_key_size(collector->kind.key, head[2]);
            if (out) {
                memcpy(out + total, head, sizeof head);
                memcpy(out + total + sizeof head, key -= size, size);
            }
            total += sizeof head + size;
        }
    }
    if (out)
        clear(collector);
    return total;
}
