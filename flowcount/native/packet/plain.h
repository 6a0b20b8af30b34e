/* Nearly every packet is TCP or UDP in IP with no options, in at most two VLAN tags and PPPoE.
 * These know it from fixed offsets, with no walk. The dissector gives the same flows.
 */
#pragma once

#include "ip.h"

struct FC_WIRE fc_plain {
    struct fc_ipv4 ip;
    u32 ports;
};

struct FC_WIRE fc_plain6 {
    struct fc_ipv6 ip;
    u32 ports;
};

/* The same in Ethernet. Starting just here keeps every field aligned, as the verifier demands. */
#define FC_PLAIN_FRAME_OFFSET 6

struct FC_WIRE fc_plain_frame {
    u16 source_mac[3], type;
    struct fc_plain packet;
};

/* A frame's first EtherType, and the longest run of plain tags that can follow it. */
struct FC_WIRE fc_plain_tags {
    u16 words[9];
};

struct fc_plain_link {
    u16 type; /* an EtherType, in network order */
    u16 size; /* of the tags before it */
};

FC_INLINE bool fc_is_vlan(u16 type)
{
    return type == fc_be(16, FC_LAYER_VLAN) || type == fc_be(16, FC_LAYER_QINQ);
}

FC_INLINE struct fc_plain_link fc_plain_after(u16 type, u16 ppp_protocol, u16 size)
{
    if (type != fc_be(16, FC_LAYER_PPPOE))
        return (struct fc_plain_link){type, size};
    return (struct fc_plain_link){ppp_protocol == fc_be(16, FC_PPP_IPV4) ? fc_be(16, FC_LAYER_IPV4)
                                  : ppp_protocol == fc_be(16, FC_PPP_IPV6)
                                      ? fc_be(16, FC_LAYER_IPV6)
                                      : 0,
                                  (u16)(size + 8)};
}

FC_INLINE struct fc_plain_link fc_plain_link(const struct fc_plain_tags *tags)
{
    if (!fc_is_vlan(tags->words[0]))
        return fc_plain_after(tags->words[0], tags->words[4], 0);
    if (!fc_is_vlan(tags->words[2]))
        return fc_plain_after(tags->words[2], tags->words[6], 4);
    return fc_plain_after(tags->words[4], tags->words[8], 8);
}

/* One branch for both: TCP and UDP alternate unpredictably. */
FC_INLINE bool fc_is_tcp_or_udp(u8 protocol)
{
    return (protocol - FC_IP_TCP) * (protocol - FC_IP_UDP) == 0;
}

/* `type` is an EtherType in network order. */
FC_INLINE bool fc_is_plain(u16 type, const struct fc_plain *packet)
{
    return type == fc_be(16, FC_LAYER_IPV4) && packet->ip.version_and_words == 0x45 &&
           !(packet->ip.fragment & fc_be(16, FC_IPV4_OFFSET_MASK)) &&
           fc_is_tcp_or_udp(packet->ip.protocol);
}

FC_INLINE bool fc_is_plain6(const struct fc_plain6 *packet)
{
    return packet->ip.version >> 4 == 6 && fc_is_tcp_or_udp(packet->ip.next);
}

FC_INLINE struct fc_flow fc_plain_flow(const struct fc_plain *packet)
{
    return fc_ipv4_flow(fc_le(32, packet->ip.src), fc_le(32, packet->ip.dst),
                        fc_le(32, packet->ports), packet->ip.protocol);
}

FC_INLINE struct fc_flow fc_plain6_flow(const struct fc_plain6 *packet)
{
    return fc_ipv6_flow(&packet->ip, fc_le(32, packet->ports));
}
