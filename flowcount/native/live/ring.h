/* Counts the packets of a TPACKET_V3 ring. capture/live/ring.py sets the socket up. */
#pragma once

#include "../sketch/batch.h"

struct fc_ring {
    int socket;
    u8 *blocks;
    u32 block_size, block_count, next_block;
    bool ethernet;        /* else packets start at their network header */
    bool ignore_outgoing; /* loopback shows each packet twice */
    struct fc_batch in, out;
};

/* Count packets until `stop` is readable, and then those already handed over.
 * Returns 0, or an errno value. */
int fc_ring_pump(struct fc_ring *ring, int stop);
