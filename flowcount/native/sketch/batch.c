#include "batch.h"

#include "../packet/dissect.h"
#include "../packet/hash.h"

typedef void hash_queue(const struct fc_plain_queue *queue, size_t count, enum fc_key key, u32 seed,
                        u64 *hashes);

FC_INLINE void hash_as(const struct fc_plain_queue *restrict queue, size_t count, enum fc_key key,
                       u32 seed, u64 *restrict hashes)
{
    for (size_t i = 0; i < count; i++) {
        u64 addresses = queue->addresses[i], service = queue->services[i];
        struct fc_flow flow =
            fc_ipv4_flow((u32)addresses, (u32)(addresses >> 32), (u32)service, (u8)(service >> 32));
        hashes[i] = fc_hash_key(&flow, key, seed);
    }
}

/* One source for every instruction set: with the key a constant, the compiler vectorises it. */
#define HASH_IF_KEY(name, need, fields)                                                            \
    if (key == FC_KEY_##name)                                                                      \
        hash_as(queue, count, FC_KEY_##name, seed, hashes);
#define DEFINE_HASH_QUEUE(name, ...)                                                               \
    __VA_ARGS__ static void name(const struct fc_plain_queue *queue, size_t count,                 \
                                 enum fc_key key, u32 seed, u64 *hashes)                           \
    {                                                                                              \
        FC_KEY_TABLE(HASH_IF_KEY)                                                                  \
    }

DEFINE_HASH_QUEUE(hash_scalar, )
#ifdef __x86_64__
DEFINE_HASH_QUEUE(hash_avx2, __attribute__((target("avx2,bmi2"))))
#endif

static hash_queue *hash_plain = hash_scalar;

const char *fc_choose_hashing(bool allow_vectors)
{
    hash_plain = hash_scalar;
#ifdef __x86_64__
    if (allow_vectors && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
        hash_plain = hash_avx2;
#else
    (void)allow_vectors;
#endif
    return hash_plain == hash_scalar ? "scalar" : "avx2";
}

void fc_batch_flush(struct fc_batch *batch)
{
    struct fc_tally *tally = batch->tally;
    size_t packets = batch->plain_count + batch->other_count;
    if (!packets)
        return;
    for (enum fc_key key = 0; key < FC_KEYS; key++) {
        if (!tally->cells[key])
            continue;
        u64 *hashes = batch->hashes[key], changed[FC_BATCH];
        size_t count = batch->hash_counts[key];
        hash_plain(&batch->plain, batch->plain_count, key, tally->seed, hashes + count);
        count += batch->plain_count;
        fc_sketch_add(tally->cells[key], tally->shape, hashes, count, changed);
        if (batch->timeline)
            fc_timeline_add(batch->timeline, key, hashes, count);
        batch->hash_counts[key] = 0;
    }
    if (batch->timeline)
        fc_timeline_count(batch->timeline, packets);
    tally->packets[FC_FLOW] += batch->plain_count;
    batch->plain_count = batch->other_count = 0;
}

bool fc_tunnel_ports[UINT16_MAX + 1];

void fc_mark_tunnel_ports(void)
{
#define MARK(port, name) fc_tunnel_ports[__builtin_bswap16(port)] = true;
    FC_PORT_TABLE(MARK)
}

static void note_tunnel(struct fc_tally *tally, struct fc_cursor cursor, struct fc_flow flow)
{
    u32 tunnel = fc_tunnel_of(&flow, &tally->tunnelling);
    if (tunnel && fc_enter_tunnel(&cursor, &flow, tunnel) != FC_LAYER_OTHER)
        fc_note_clue(tally, FC_CLUE_TUNNEL + tunnel);
}

bool fc_batch_add(struct fc_batch *batch, struct fc_cursor cursor, u32 layer)
{
    struct fc_tally *tally = batch->tally;
    struct fc_flow flow;
    enum fc_verdict verdict = fc_dissect(&cursor, layer, &tally->tunnelling, &flow);
    if (fc_unlikely(verdict == FC_NOT_IP))
        fc_note_clue(tally, FC_CLUE_OBSTACLE + flow.obstacle);
    else if (fc_unlikely(!flow.ports | fc_may_be_tunnel(flow.ports)) && verdict == FC_FLOW &&
             !tally->tunnelling.decapsulate)
        note_tunnel(tally, cursor, flow);
    if (flow.version == 4 && verdict == FC_FLOW && fc_has_ports(flow.protocol)) {
        fc_batch_queue(batch, &flow);
        return true;
    }
#pragma GCC unroll 16
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        if (tally->cells[key] && fc_has_key(&flow, verdict, key))
            batch->hashes[key][batch->hash_counts[key]++] = fc_hash_key(&flow, key, tally->seed);
    tally->packets[verdict]++;
    if (batch->plain_count + ++batch->other_count == FC_BATCH)
        fc_batch_flush(batch);
    return flow.version;
}
