/* Flows of one IP version, by columns, so that loops over them vectorise. */
#pragma once

#include "../packet/plain.h"
#include "sketch.h"

struct fc_queue {
    size_t count;
    size_t sifted;              /* the first so many are known to be no repeats */
    u64 services[FC_BATCH];     /* ports | protocol << 32 | TCP flags << 40 | verdict << 48 */
    u64 addresses[4][FC_BATCH]; /* IPv4 has src | dst << 32 in the first */
};

/* A service fills this many low bits. Sifting puts in the bits above them the epoch in which the
 * cache of repeats last saw the flow, or 0 if the cache does not hold it. */
#define FC_SERVICE_BITS 51

FC_INLINE int fc_address_words(u8 version)
{
    return version == 4 ? 1 : 4;
}

FC_INLINE void fc_enqueue(struct fc_queue *queue, const struct fc_flow *flow,
                          enum fc_verdict verdict)
{
    size_t next = queue->count++;
    queue->services[next] =
        flow->ports | (u64)flow->protocol << 32 | (u64)flow->tcp_flags << 40 | (u64)verdict << 48;
    if (flow->version == 4) {
        queue->addresses[0][next] = flow->src.head | flow->dst.head << 32;
    } else {
        queue->addresses[0][next] = flow->src.head;
        queue->addresses[1][next] = flow->src.tail;
        queue->addresses[2][next] = flow->dst.head;
        queue->addresses[3][next] = flow->dst.tail;
    }
}

FC_INLINE struct fc_flow fc_queued_flow(const struct fc_queue *queue, size_t i, u8 version)
{
    u64 service = queue->services[i], first = queue->addresses[0][i];
    struct fc_flow flow =
        fc_ipv4_flow((u32)first, (u32)(first >> 32), (u32)service, (u8)(service >> 32));
    flow.tcp_flags = (u8)(service >> 40);
    if (version == 6) {
        flow.src = (struct fc_address){first, queue->addresses[1][i]};
        flow.dst = (struct fc_address){queue->addresses[2][i], queue->addresses[3][i]};
        flow.version = 6;
    }
    return flow;
}

FC_INLINE enum fc_verdict fc_queued_verdict(const struct fc_queue *queue, size_t i)
{
    return (enum fc_verdict)(queue->services[i] >> 48 & 7);
}

FC_INLINE void fc_copy_queued(struct fc_queue *into, size_t place, const struct fc_queue *from,
                              size_t i, u8 version)
{
    into->services[place] = from->services[i];
    for (int word = 0; word < fc_address_words(version); word++)
        into->addresses[word][place] = from->addresses[word][i];
}
