#include "batch.h"

#include "../packet/dissect.h"
#include "../packet/hash.h"
#include "vectors.h"

FC_INLINE void hash_as(const struct fc_queue *restrict queue, u8 version, enum fc_key key, u32 seed,
                       u64 *restrict hashes)
{
    for (size_t i = 0, count = queue->count; i < count; i++) {
        struct fc_flow flow = fc_queued_flow(queue, i, version);
        hashes[i] = fc_hash_key(&flow, key, seed);
    }
}

/* One source for every instruction set: with the key a constant, the compiler vectorises it. */
#define HASH_IF_KEY(name, need, fields)                                                            \
    if (key == FC_KEY_##name)                                                                      \
        version == 4 ? hash_as(queue, 4, FC_KEY_##name, seed, hashes)                              \
                     : hash_as(queue, 6, FC_KEY_##name, seed, hashes);
#define DEFINE_HASH_QUEUE(name, ...)                                                               \
    __VA_ARGS__ static void name(const struct fc_queue *queue, u8 version, enum fc_key key,        \
                                 u32 seed, u64 *hashes)                                            \
    {                                                                                              \
        FC_KEY_TABLE(HASH_IF_KEY)                                                                  \
    }

DEFINE_HASH_QUEUE(hash_scalar, )
#ifdef __x86_64__
DEFINE_HASH_QUEUE(hash_avx2, FC_AVX2)
DEFINE_HASH_QUEUE(hash_avx512, FC_AVX512)
#define hash_queue (fc_vector_bits == 512 ? hash_avx512 : fc_vector_bits ? hash_avx2 : hash_scalar)
#else
#define hash_queue hash_scalar
#endif

FC_INLINE void select_as(const struct fc_queue *from, u8 version, enum fc_need need,
                         struct fc_queue *into)
{
    size_t count = 0;
    for (size_t start = 0; start < from->count; start += 64) {
        u64 meeting = 0;
        for (size_t i = from->count - start < 64 ? from->count : start + 64; i-- > start;) {
            struct fc_flow flow = fc_queued_flow(from, i, 4);
            meeting += meeting + fc_meets(&flow, fc_queued_verdict(from, i), need);
        }
        FC_FOR_EACH_BIT(bit, meeting)
            fc_copy_queued(into, count++, from, start + bit, version);
    }
    into->count = count;
}

/* The flows that have the key: the queue itself, or a copy in `spare`. */
static const struct fc_queue *with_key(const struct fc_batch *batch, const struct fc_queue *queue,
                                       u8 version, enum fc_key key, struct fc_queue *spare)
{
    enum fc_need need = fc_need_of(key);
    if (need < FC_NEEDS_SYN && !(batch->unmet >> need & 1))
        return queue;
#define SELECT_IF(constant)                                                                        \
    if (need == constant)                                                                          \
    version == 4 ? select_as(queue, 4, constant, spare) : select_as(queue, 6, constant, spare)
    SELECT_IF(FC_NEEDS_ADDRESSES);
    SELECT_IF(FC_NEEDS_CONTACT);
    SELECT_IF(FC_NEEDS_FLOW);
    SELECT_IF(FC_NEEDS_PORTS);
    SELECT_IF(FC_NEEDS_SYN);
    SELECT_IF(FC_NEEDS_ACK);
    SELECT_IF(FC_NEEDS_REPLY);
    return spare;
}

static void keep_where(struct fc_where where, enum fc_key key, const struct fc_queue *queue,
                       u8 version, u64 *hashes, struct fc_queue *into)
{
    size_t count = 0;
    for (size_t i = 0, total = queue->count; i < total; i++) {
        struct fc_flow flow = fc_queued_flow(queue, i, version);
        flow = fc_fields_of(key) & FC_REVERSED ? fc_reverse_of(&flow) : flow;
        struct fc_fields fields = fc_fields_from(&flow);
        if (!fc_is_where(&fields, where))
            continue;
        fc_copy_queued(into, count, queue, i, version);
        hashes[count++] = hashes[i];
    }
    into->count = count;
}

static void collect(struct fc_collector *collector, const struct fc_queue *queue, u8 version,
                    const u64 *hashes)
{
    u16 fresh[FC_BATCH];
    size_t count = fc_collector_sieve(collector, hashes, queue->count, fresh);
    for (size_t i = 0; i < count; i++) {
        struct fc_flow flow = fc_queued_flow(queue, fresh[i], version);
        fc_collector_add(collector, hashes[fresh[i]], &flow);
    }
}

static bool samples_key(const struct fc_tally *tally, enum fc_key key)
{
    return tally && (tally->sampling.answers[key] || tally->sampling.collectors[key].buckets);
}

static void sample_key(struct fc_sampling *sampling, const struct fc_queue *queue, u8 version,
                       enum fc_key key, const u64 *hashes)
{
    u64 changed[FC_BATCH];
    if (sampling->answers[key])
        fc_sketch_add(sampling->answers[key], sampling->answer_shape, hashes, queue->count,
                      changed);
    else
        collect(&sampling->collectors[key], queue, version, hashes);
}

static void count_key(const struct fc_batch *batch, const struct fc_queue *queue, u8 version,
                      enum fc_key key)
{
    struct fc_tally *tally = batch->tally;
    if (!tally->cells[key] && !samples_key(tally, key) && !samples_key(tally->step, key))
        return;
    struct fc_queue spare;
    u64 hashes[FC_BATCH], changed[FC_BATCH];
    queue = with_key(batch, queue, version, key, &spare);
    hash_queue(queue, version, key, tally->seed, hashes);
    if (tally->cells[key])
        fc_sketch_add(tally->cells[key], tally->shape, hashes, queue->count, changed);
    if (samples_key(tally->step, key))
        sample_key(&tally->step->sampling, queue, version, key, hashes);
    if (!samples_key(tally, key))
        return;
    if (tally->sampling.where.count) {
        keep_where(tally->sampling.where, key, queue, version, hashes, &spare);
        queue = &spare;
    }
    sample_key(&tally->sampling, queue, version, key, hashes);
}

static void log_key(const struct fc_batch *batch, const struct fc_queue *queue, u8 version,
                    enum fc_key key)
{
    struct fc_queue spare;
    u64 hashes[FC_BATCH];
    queue = with_key(batch, queue, version, key, &spare);
    hash_queue(queue, version, key, batch->tally->seed, hashes);
    fc_timeline_add(batch->timeline, key, hashes, queue->count);
}

static void count_queue(const struct fc_batch *batch, struct fc_queue *queue, u8 version)
{
    if (batch->timeline && queue->count) {
        for (enum fc_key key = 0; key < FC_KEYS; key++)
            if (batch->tally->cells[key])
                log_key(batch, queue, version, key);
        if (batch->repeats)
            fc_repeats_drop_tallied(batch->repeats, queue, version);
    }
    for (enum fc_key key = 0; queue->count && key < FC_KEYS; key++)
        count_key(batch, queue, version, key);
}

static void sift(struct fc_batch *batch, struct fc_queue *queue, u8 version)
{
    if (!batch->repeats || queue->sifted == queue->count)
        return;
    const struct fc_tally *newest = batch->tally->step ? batch->tally->step : batch->tally;
    fc_repeats_aim(batch->repeats, newest->identity,
                   batch->timeline ? batch->timeline->interval : 0);
    batch->repeated += fc_repeats_sift(batch->repeats, queue, version);
}

static void count_queued(struct fc_batch *batch)
{
    size_t usual = batch->ipv4.count + batch->ipv6.count + batch->repeated - batch->odd_queued;
    if (!usual && !batch->odd_count)
        return;
    count_queue(batch, &batch->ipv4, 4);
    count_queue(batch, &batch->ipv6, 6);
    if (batch->timeline)
        fc_timeline_count(batch->timeline, usual + batch->odd_count);
    batch->tally->packets[FC_FLOW] += usual;
    batch->ipv4.count = batch->ipv6.count = batch->ipv4.sifted = batch->ipv6.sifted = 0;
    batch->repeated = batch->odd_count = batch->odd_queued = batch->unmet = 0;
}

void fc_batch_flush(struct fc_batch *batch)
{
    sift(batch, &batch->ipv4, 4);
    sift(batch, &batch->ipv6, 6);
    count_queued(batch);
}

void fc_batch_make_room(struct fc_batch *batch)
{
    bool ipv4 = batch->ipv4.count == FC_BATCH;
    struct fc_queue *full = ipv4 ? &batch->ipv4 : &batch->ipv6;
    sift(batch, full, ipv4 ? 4 : 6);
    if (full->count > FC_BATCH / 2)
        fc_batch_flush(batch);
}

FC_INLINE void add_flow(struct fc_batch *batch, const struct fc_flow *flow, enum fc_verdict verdict)
{
    if (fc_unlikely(!fc_meets(flow, verdict, FC_NEEDS_PORTS))) {
        batch->tally->packets[verdict]++;
        batch->odd_count++;
        if (!flow->version)
            return;
        batch->odd_queued++;
        for (enum fc_need need = 0; need <= FC_NEEDS_PORTS; need++)
            batch->unmet |= (u32)!fc_meets(flow, verdict, need) << need;
    }
    fc_batch_queue(batch, flow, verdict);
}

void fc_batch_add_flow(struct fc_batch *batch, const struct fc_flow *flow, enum fc_verdict verdict)
{
    add_flow(batch, flow, verdict);
}

u64 fc_tunnel_ports[1024];

void fc_mark_tunnel_ports(void)
{
#define MARK(port, name)                                                                           \
    fc_tunnel_ports[__builtin_bswap16(port) / 64] |= 1ULL << __builtin_bswap16(port) % 64;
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
    if (tally->flags_mask)
        flow.tcp_flags = tally->flags_mask & fc_flags_at(&cursor, flow.protocol);
    bool has_ip = flow.version;
    if (fc_unlikely(verdict == FC_NOT_IP))
        fc_parse_arp(&cursor, &flow);
    add_flow(batch, &flow, verdict);
    return has_ip;
}
