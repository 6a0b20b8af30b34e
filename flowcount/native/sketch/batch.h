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

/* Count the packet at `cursor`, where a header of type `layer` begins. */
void fc_batch_add(struct fc_batch *batch, struct fc_cursor cursor, u32 layer);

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

/* fc_batch_add for a tally that does not decapsulate, with the commonest frame handled in line. */
FC_INLINE void fc_batch_add_ethernet(struct fc_batch *batch, const u8 *data, u32 length)
{
    const struct fc_plain_frame *frame = (const void *)(data + FC_PLAIN_FRAME_OFFSET);
    if (fc_likely(length >= FC_PLAIN_FRAME_OFFSET + sizeof *frame &&
                  fc_is_plain(frame->type, &frame->packet))) {
        struct fc_flow flow = fc_plain_flow(&frame->packet);
        fc_batch_queue(batch, &flow);
    } else {
        fc_batch_add(batch, (struct fc_cursor){data, length, 0}, FC_LAYER_ETHERNET);
    }
}
