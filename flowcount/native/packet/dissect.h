/* From a packet to its flow. */
#pragma once

#include "ip.h"
#include "tunnel.h"

#define FC_MAX_TUNNELS 4

/* `layer` says what the cursor points at. With `decapsulate` the innermost packet counts. */
FC_INLINE enum fc_verdict fc_dissect(struct fc_cursor *cursor, u32 layer,
                                     const volatile struct fc_tunnelling *tunnelling,
                                     struct fc_flow *flow)
{
    FC_UNROLL_IN_KERNEL
    for (int tunnels = 0; tunnels <= FC_MAX_TUNNELS; tunnels++) {
        enum fc_verdict verdict = fc_opaque(cursor, fc_parse_flow(cursor, layer, flow));
        if (verdict != FC_FLOW || !tunnelling->decapsulate)
            return verdict;
        u32 tunnel = fc_opaque(cursor, fc_tunnel_of(flow, tunnelling));
        layer = tunnel ? fc_enter_tunnel(cursor, flow, tunnel) : FC_LAYER_OTHER;
        if (layer == FC_LAYER_OTHER)
            return FC_FLOW;
    }
    return FC_MALFORMED;
}
