/* Where one stream of packets is counted: a sketch for each key, and the packets by verdict. */
#pragma once

#include "../packet/keys.h"
#include "sketch.h"

struct fc_tally {
    struct fc_shape shape;
    u32 seed;
    bool decapsulate;
    u32 *cells[FC_KEYS]; /* NULL for a key that is off */
    u64 packets[FC_VERDICTS];
};
