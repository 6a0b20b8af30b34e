/* From the TCP flags of a flow record to those of the packets that it must have held.
 *
 * Most exporters sum the flags of one direction. MikroTik gives those of the first packet, and
 * some probes sum both directions. So the counters and the ports have a say too.
 */
#pragma once

#include "../packet/flow.h"

/* One direction of a record. A counter is 0 if the record lacks it. */
struct fc_totals {
    u64 flags, packets, bytes;
};

/* The flags of its first packet, and whether a plain ACK followed that. */
struct fc_held {
    u8 first;
    bool then_ack;
};

enum {
    FC_TCP_FIN_OR_PUSH = 0x09,
    FC_FEW_PACKETS = 3,      /* too few to open a connection, use it and close it */
    FC_USUAL_TRIES = 7,      /* of a SYN that gets no answer */
    FC_MOST_TRIES = 11,      /* as Linux makes since 6.5 */
    FC_LARGEST_BARE_TCP = 80 /* bytes of IP and TCP headers, which come in fours */
};

/* Whether its counters could be those of one packet without data, sent again and again. */
FC_INLINE bool fc_is_one_packet_repeated(struct fc_totals totals)
{
    if (totals.packets <= 1 || !totals.bytes)
        return totals.packets <= FC_USUAL_TRIES;
    return totals.packets <= FC_MOST_TRIES && totals.bytes % (4 * totals.packets) == 0 &&
           totals.bytes <= FC_LARGEST_BARE_TCP * totals.packets;
}

/* Well known, registered, or of the range that clients draw from. */
FC_INLINE int fc_port_range(u16 port)
{
    return (port >= 1024) + (port >= 32768);
}

FC_INLINE struct fc_held fc_packets_held(struct fc_totals totals, u16 src_port, u16 dst_port)
{
    const u8 syn = totals.flags & FC_TCP_SYN, ack = totals.flags & FC_TCP_ACK,
             rst = totals.flags & FC_TCP_RST;
    if (syn && totals.packets == 1 && totals.flags & FC_TCP_FIN_OR_PUSH)
        totals.packets = 2; /* it opened a connection and used it, whatever its counter says */
    if (!ack)
        return (struct fc_held){syn ? syn : rst, syn && !rst && totals.packets > FC_FEW_PACKETS &&
                                                     !fc_is_one_packet_repeated(totals)};
    if (!totals.packets) /* with nothing else to go by, an ACK means that the handshake went on */
        return (struct fc_held){ack, false};
    bool from_server = src_port < dst_port;
    bool bare = totals.packets == 1 ||
                (!(totals.flags & FC_TCP_FIN_OR_PUSH) &&
                 ((rst && syn && totals.packets == 2) || fc_is_one_packet_repeated(totals)));
    if (!syn)
        return (struct fc_held){bare ? ack | rst : ack, false};
    if (bare && rst) /* a refused attempt, with the flags of both directions */
        return (struct fc_held){from_server ? rst | ack : syn, false};
    if (totals.packets == 1) {
        bool from_client = fc_port_range(src_port) > fc_port_range(dst_port);
        return (struct fc_held){from_client ? syn : syn | ack, false};
    }
    return from_server ? (struct fc_held){syn | ack, !bare} : (struct fc_held){syn, true};
}
