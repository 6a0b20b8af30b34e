/* IPv4, IPv6 and the ports after them.
 *
 * Length fields and checksums are ignored: segmentation and checksum offload leave them wrong.
 */
#pragma once

#include "link.h"

#define FC_MAX_IPV6_EXTENSIONS 12
#define FC_IPV4_OFFSET_MASK 0x1fff
#define FC_IPV6_OFFSET_MASK 0xfff8
#define FC_LAYER_ARP 0x0806
#define FC_ARP_FOR_IPV4 0x08000604 /* the protocol, and the sizes of a MAC and of its address */

struct FC_WIRE fc_ipv4 {
    u8 version_and_words, service;
    u16 length, id, fragment;
    u8 time_to_live, protocol;
    u16 checksum;
    u32 src, dst;
};

struct FC_WIRE fc_ipv6 {
    u8 version, class_and_label[3];
    u16 length;
    u8 next, hop_limit;
    u64 src[2], dst[2];
};

FC_INLINE struct fc_flow fc_ipv4_flow(u32 src, u32 dst, u32 ports, u8 protocol)
{
    return (struct fc_flow){{src, 0}, {dst, 0}, {ports}, protocol, 0, 4};
}

FC_INLINE struct fc_flow fc_ipv6_flow(const struct fc_ipv6 *ip, u32 ports)
{
    struct fc_address src = {fc_le(64, ip->src[0]), fc_le(64, ip->src[1])};
    struct fc_address dst = {fc_le(64, ip->dst[0]), fc_le(64, ip->dst[1])};
    return (struct fc_flow){src, dst, {ports}, ip->next, 0, 6};
}

FC_INLINE enum fc_verdict fc_parse_ipv4(struct fc_cursor *cursor, struct fc_flow *flow)
{
    struct fc_ipv4 ip;
    if (!fc_peek(cursor, 0, &ip, sizeof ip))
        return FC_TRUNCATED;
    if (ip.version_and_words < 0x45 || ip.version_and_words > 0x4f)
        return FC_MALFORMED;
    *flow = fc_ipv4_flow(fc_le(32, ip.src), fc_le(32, ip.dst), 0, ip.protocol);
    cursor->at += (ip.version_and_words & 0x0fu) * 4;
    return fc_be(16, ip.fragment) & FC_IPV4_OFFSET_MASK ? FC_FRAGMENT : FC_FLOW;
}

FC_INLINE bool fc_is_ipv6_extension(u8 next)
{
    return next == FC_IP_HOP_OPTIONS || next == FC_IP_ROUTING || next == FC_IP_FRAGMENT ||
           next == FC_IP_DESTINATION_OPTIONS;
}

/* Step over the header that flow->protocol names. FC_MALFORMED, for now, if another follows. */
FC_LOOP_BODY enum fc_verdict fc_parse_ipv6_extension(struct fc_cursor *cursor, struct fc_flow *flow)
{
    struct {
        u8 next, units;
        u16 fragment;
    } extension;
    bool is_fragment = flow->protocol == FC_IP_FRAGMENT;
    if (!fc_peek(cursor, 0, &extension, sizeof extension))
        return FC_TRUNCATED;
    if (is_fragment && fc_be(16, extension.fragment) & FC_IPV6_OFFSET_MASK)
        return FC_FRAGMENT;
    cursor->at += is_fragment ? 8 : (extension.units + 1u) * 8;
    flow->protocol = extension.next;
    return fc_is_ipv6_extension(extension.next) ? FC_MALFORMED : FC_FLOW;
}

FC_INLINE enum fc_verdict fc_parse_ipv6(struct fc_cursor *cursor, struct fc_flow *flow)
{
    struct fc_ipv6 ip;
    if (!fc_take(cursor, &ip, sizeof ip))
        return FC_TRUNCATED;
    if (ip.version >> 4 != 6)
        return FC_MALFORMED;
    *flow = fc_ipv6_flow(&ip, 0);
    if (!fc_is_ipv6_extension(ip.next))
        return FC_FLOW;
    FC_UNROLL_IN_KERNEL
    for (int extensions = 0; extensions < FC_MAX_IPV6_EXTENSIONS; extensions++) {
        enum fc_verdict verdict = fc_opaque(cursor, fc_parse_ipv6_extension(cursor, flow));
        if (verdict != FC_MALFORMED)
            return verdict;
    }
    return FC_MALFORMED;
}

/* Read the flow of the next IP header, and leave the cursor at the header after it. */
FC_LOOP_BODY enum fc_verdict fc_parse_flow(struct fc_cursor *cursor, u32 layer,
                                           struct fc_flow *flow)
{
    enum fc_verdict verdict;
    *flow = (struct fc_flow){0};
    layer = fc_find_ip(cursor, layer);
    switch (layer) {
    case FC_LAYER_IPV4:
        verdict = fc_parse_ipv4(cursor, flow);
        break;
    case FC_LAYER_IPV6:
        verdict = fc_parse_ipv6(cursor, flow);
        break;
    case FC_LAYER_CUT:
        return FC_TRUNCATED;
    case FC_LAYER_BROKEN:
        return FC_MALFORMED;
    case FC_LAYER_UNKNOWN:
        return FC_LINK_TYPE;
    default:
        flow->obstacle = layer;
        return FC_NOT_IP;
    }
    if (verdict != FC_FLOW || !fc_has_ports(flow->protocol))
        return verdict;

    u32 ports;
    if (!fc_peek(cursor, 0, &ports, sizeof ports))
        return FC_TRUNCATED;
    flow->ports = fc_le(32, ports);
    return FC_FLOW;
}

/* With the cursor at the header after IP. A packet that is cut before its flags has none. */
FC_INLINE u8 fc_tcp_flags_at(const struct fc_cursor *cursor, u32 ahead)
{
    u8 flags;
    return fc_peek(cursor, ahead + FC_TCP_FLAGS_OFFSET, &flags, 1) ? flags : 0;
}

/* The same for any protocol. */
FC_INLINE u8 fc_flags_at(const struct fc_cursor *cursor, u8 protocol)
{
    u8 type;
    if (!fc_is_icmp(protocol))
        return fc_tcp_flags_at(cursor, 0);
    return fc_peek(cursor, 0, &type, 1) ? fc_icmp_flags(protocol, type) : 0;
}

/* For a packet that is not IP. If it is ARP, the flow gets its two addresses: ARP is all that a
 * router sees of a sweep inside a subnet. */
FC_INLINE void fc_parse_arp(const struct fc_cursor *cursor, struct fc_flow *flow)
{
    u32 format, sender, target;
    if (flow->obstacle == FC_LAYER_ARP && fc_peek(cursor, 2, &format, 4) &&
        format == fc_be(32, FC_ARP_FOR_IPV4) && fc_peek(cursor, 14, &sender, 4) &&
        fc_peek(cursor, 24, &target, 4))
        *flow = fc_ipv4_flow(fc_le(32, sender), fc_le(32, target), 0, FC_ARP);
}
