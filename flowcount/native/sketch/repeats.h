/* A repeated flow changes no sketch, and most packets repeat one. So a small direct-mapped cache
 * of whole flows, with their TCP flags, takes repeats out of a queue before anything is hashed.
 * It never takes a new flow for a repeat, so no result depends on it.
 *
 * A flow that is new to a timeline's interval has often reached the tally in an earlier one. So the
 * cache keeps when it last saw each flow, and such a flow goes to the timeline alone.
 */
#pragma once

#include "queue.h"

#define FC_REPEAT_BITS_IPV4 16
#define FC_REPEAT_BITS_IPV6 14

struct fc_repeats {
    u64 tally;       /* the identity of the tally that has seen these flows, */
    i64 interval;    /* and the timeline's interval */
    u64 epoch;       /* counts the changes of those two, in the bits above FC_SERVICE_BITS */
    u64 tally_since; /* the tally's first epoch */
    u32 resting;     /* queues to let by, after one in which little repeated */
    _Alignas(16) u64 ipv4[1 << FC_REPEAT_BITS_IPV4][2]; /* so that none lies across two lines */
    u64 ipv6[1 << FC_REPEAT_BITS_IPV6][5];
};

/* Say where the next flows go. */
void fc_repeats_aim(struct fc_repeats *repeats, u64 tally, i64 interval);

/* Take the repeats out of the part of a queue that is not yet sifted. Returns how many. */
size_t fc_repeats_sift(struct fc_repeats *repeats, struct fc_queue *queue, u8 version);

/* Take out of a sifted queue the flows that the tally had in earlier intervals. */
void fc_repeats_drop_tallied(const struct fc_repeats *repeats, struct fc_queue *queue, u8 version);
