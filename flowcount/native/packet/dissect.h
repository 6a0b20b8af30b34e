/* From a packet to its flow. */
#pragma once

#include "ip.h"
#include "tunnel.h"

#define FC_MAX_TUNNELS 4

/* `layer` says what the cursor points at. With `decapsulate` the innermost packet counts. */
FC_INLINE enum fc_verdict fc_dissect(struct fc_cursor *cursor, u32 layer, bool decapsulate,
                                     struct fc_flow *flow)
{
    FC_UNROLL_IN_KERNEL
    for (int tunnels = 0; tunnels <= FC_MAX_TUNNELS; tunnels++) {
        enum fc_verdict verdict = fc_opaque(cursor, fc_parse_flow(cursor, layer, flow));
        if (verdict != FC_FLOW || !decapsulate)
            return verdict;
        layer = fc_opaque(cursor, fc_parse_tunnel(cursor, flow));
        if (layer == FC_LAYER_OTHER)
            return FC_FLOW;
    }
    return FC_MALFORMED;
}
