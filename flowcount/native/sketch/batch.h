/* Packets on their way into a tally.
 *
 * Dissecting, hashing and inserting each run over a whole batch. The hash loops then vectorise,
 * and no stage waits for another's cache misses or mispredicted branches.
 */
#pragma once

#include "../packet/ip.h"
#include "tally.h"
#include "timeline.h"

/* Flows of one IP version, by columns. */
struct fc_queue {
    size_t count;
    u64 services[FC_BATCH];     /* ports | protocol << 32 | TCP flags << 40 | verdict << 48 */
    u64 addresses[4][FC_BATCH]; /* IPv4 has src | dst << 32 in the first */
};

struct fc_batch {
    struct fc_tally *tally;
    struct fc_timeline *timeline; /* or NULL */
    size_t odd_count;             /* packets that the tally has counted, and that have no ports */
    size_t odd_queued;            /* those of them that have addresses */
    u32 unmet;                    /* a bit for each fc_need that one of them does not meet */
    struct fc_queue ipv4, ipv6;
};

void fc_batch_flush(struct fc_batch *batch);

/* Count the packet at `cursor`, where a header of type `layer` begins. False if it has no IP
 * header. */
bool fc_batch_add(struct fc_batch *batch, struct fc_cursor cursor, u32 layer);

/* Choose vector or scalar hashing; both give the same hashes. Returns the name of the one in use.
 */
const char *fc_choose_hashing(bool allow_vectors);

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
    if (fc_unlikely(next + 1 == FC_BATCH))
        fc_batch_flush(batch);
}

/* Count a flow that came from no packet. */
void fc_batch_add_flow(struct fc_batch *batch, const struct fc_flow *flow, enum fc_verdict verdict);

/* The well-known tunnel ports, by their bytes as they are in fc_flow. */
extern bool fc_tunnel_ports[UINT16_MAX + 1];
void fc_mark_tunnel_ports(void);

FC_INLINE bool fc_may_be_tunnel(u32 ports)
{
    return fc_tunnel_ports[(u16)ports] | fc_tunnel_ports[ports >> 16];
}

/* For a tally that does not decapsulate: count the commonest frame, in line. False for any other.
 */
FC_INLINE bool fc_batch_add_plain(struct fc_batch *batch, const u8 *data, u32 length)
{
    const struct fc_plain_frame *frame = (const void *)(data + FC_PLAIN_FRAME_OFFSET);
    if (fc_unlikely(length < FC_PLAIN_FRAME_OFFSET + sizeof *frame ||
                    !fc_is_plain(frame->type, &frame->packet)))
        return false;
    struct fc_flow flow = fc_plain_flow(&frame->packet);
    if (fc_unlikely(fc_may_be_tunnel(flow.ports)))
        return false;
    u8 mask = batch->tally->flags_mask;
    if (mask)
        flow.tcp_flags = mask & fc_tcp_flags_at(&(struct fc_cursor){data, length, 0},
                                                FC_ETHERNET_SIZE + sizeof frame->packet.ip);
    fc_batch_queue(batch, &flow, FC_FLOW);
    return true;
}
