/* Packets on their way into a tally.
 *
 * Dissecting, hashing and inserting each run over a whole batch. The hash loops then vectorise,
 * and no stage waits for another's cache misses or mispredicted branches.
 */
#pragma once

#include "../packet/ip.h"
#include "tally.h"
#include "timeline.h"

/* IPv4 flows with ports, waiting to be hashed. All others are hashed as they come. */
struct fc_plain_queue {
    u64 addresses[FC_BATCH]; /* src | dst << 32 */
    u64 services[FC_BATCH];  /* ports | protocol << 32 */
};

struct fc_batch {
    struct fc_tally *tally;
    struct fc_timeline *timeline; /* or NULL */
    size_t plain_count, other_count;
    struct fc_plain_queue plain;
    size_t hash_counts[FC_KEYS];
    u64 hashes[FC_KEYS][FC_BATCH];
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

FC_INLINE void fc_batch_queue(struct fc_batch *batch, const struct fc_flow *flow)
{
    size_t next = batch->plain_count++;
    bool full = batch->plain_count + batch->other_count == FC_BATCH;
    batch->plain.addresses[next] = flow->src.head | flow->dst.head << 32;
    batch->plain.services[next] = flow->ports | (u64)flow->protocol << 32;
    if (fc_unlikely(full))
        fc_batch_flush(batch);
}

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
    fc_batch_queue(batch, &flow);
    return true;
}
