/* Packets on their way into a tally.
 *
 * Dissecting, hashing and inserting each run over a whole batch. The hash loops then vectorise,
 * and no stage waits for another's cache misses or mispredicted branches.
 */
#pragma once

#include "repeats.h"
#include "tally.h"
#include "timeline.h"

struct fc_batch {
    struct fc_tally *tally;
    struct fc_timeline *timeline; /* or NULL */
    struct fc_repeats *repeats;   /* or NULL */
    size_t repeated;              /* packets that it has taken out of the queues */
    size_t odd_count;             /* packets that the tally has counted, and that have no ports */
    size_t odd_queued;            /* those of them that have addresses */
    u32 unmet;                    /* a bit for each fc_need that one of them does not meet */
    struct fc_queue ipv4, ipv6;
};

void fc_batch_flush(struct fc_batch *batch);

/* Count the packet at `cursor`, where a header of type `layer` begins. False if it has no IP
 * header. */
bool fc_batch_add(struct fc_batch *batch, struct fc_cursor cursor, u32 layer);

/* For a queue that is full. */
void fc_batch_make_room(struct fc_batch *batch);

FC_INLINE void fc_batch_select(struct fc_batch *batch, struct fc_tally *tally)
{
    if (fc_unlikely(batch->tally != tally)) {
        fc_batch_flush(batch);
        batch->tally = tally;
    }
}

FC_INLINE void fc_batch_queue(struct fc_batch *batch, const struct fc_flow *flow,
                              enum fc_verdict verdict)
{
    struct fc_queue *queue = flow->version == 4 ? &batch->ipv4 : &batch->ipv6;
    fc_enqueue(queue, flow, verdict);
    if (fc_unlikely(queue->count == FC_BATCH))
        fc_batch_make_room(batch);
}

/* Count a flow that came from no packet. */
void fc_batch_add_flow(struct fc_batch *batch, const struct fc_flow *flow, enum fc_verdict verdict);

/* A bit for each well-known tunnel port, by its bytes as they are in fc_flow. */
extern u64 fc_tunnel_ports[1024];
void fc_mark_tunnel_ports(void);

FC_INLINE bool fc_may_be_tunnel(u32 ports)
{
    u32 src = (u16)ports, dst = ports >> 16;
    return (fc_tunnel_ports[src / 64] >> src % 64 | fc_tunnel_ports[dst / 64] >> dst % 64) & 1;
}

/* `at` is where the flow's TCP or UDP header begins. */
FC_INLINE bool fc_batch_add_usual(struct fc_batch *batch, struct fc_flow flow, struct fc_cursor at)
{
    if (fc_unlikely(fc_may_be_tunnel(flow.ports)))
        return false;
    u8 mask = batch->tally->flags_mask;
    if (mask)
        flow.tcp_flags = mask & fc_tcp_flags_at(&at, 0);
    fc_batch_queue(batch, &flow, FC_FLOW);
    return true;
}

/* For a tally that does not decapsulate: count the usual frames, in line. False for any other. */
FC_INLINE bool fc_batch_add_plain(struct fc_batch *batch, const u8 *data, u32 length)
{
    if (fc_unlikely(length < FC_ETHERNET_SIZE + sizeof(struct fc_plain)))
        return false;
    struct fc_plain_link link = fc_plain_link((const void *)(data + FC_ETHERNET_SIZE - 2));
    u32 at = FC_ETHERNET_SIZE + link.size;
    if (link.type == fc_be(16, FC_LAYER_IPV6)) {
        const struct fc_plain6 *packet = (const void *)(data + at);
        return fc_likely(at + sizeof packet->ip + sizeof packet->ports <= length &&
                         fc_is_plain6(packet)) &&
               fc_batch_add_usual(batch, fc_plain6_flow(packet),
                                  (struct fc_cursor){data, length, at + (u32)sizeof packet->ip});
    }
    const struct fc_plain *packet = (const void *)(data + at);
    return fc_likely(at + sizeof *packet <= length && fc_is_plain(link.type, packet)) &&
           fc_batch_add_usual(batch, fc_plain_flow(packet),
                              (struct fc_cursor){data, length, at + (u32)sizeof packet->ip});
}
