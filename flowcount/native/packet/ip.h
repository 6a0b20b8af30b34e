/* IPv4, IPv6 and the ports after them.
 *
 * Length fields and checksums are ignored: segmentation and checksum offload leave them wrong.
 */
#pragma once

#include "link.h"

#define FC_MAX_IPV6_EXTENSIONS 12
#define FC_IPV4_OFFSET_MASK 0x1fff
#define FC_IPV6_OFFSET_MASK 0xfff8

struct FC_WIRE fc_ipv4 {
    u8 version_and_words, service;
    u16 length, id, fragment;
    u8 time_to_live, protocol;
    u16 checksum;
    u32 src, dst;
};

struct fc_ipv6 {
    u8 version, class_and_label[3];
    u16 length;
    u8 next, hop_limit;
    u64 src[2], dst[2];
};

FC_INLINE struct fc_flow fc_ipv4_flow(u32 src, u32 dst, u32 ports, u8 protocol)
{
    return (struct fc_flow){{src, 0}, {dst, 0}, ports, protocol, 4};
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

FC_INLINE enum fc_verdict fc_parse_ipv6(struct fc_cursor *cursor, struct fc_flow *flow)
{
    struct fc_ipv6 ip;
    if (!fc_take(cursor, &ip, sizeof ip))
        return FC_TRUNCATED;
    if (ip.version >> 4 != 6)
        return FC_MALFORMED;
    flow->src = (struct fc_address){fc_le(64, ip.src[0]), fc_le(64, ip.src[1])};
    flow->dst = (struct fc_address){fc_le(64, ip.dst[0]), fc_le(64, ip.dst[1])};
    flow->version = 6;

    u8 next = ip.next;
    for (int extensions = 0; fc_is_ipv6_extension(next); extensions++) {
        struct {
            u8 next, units;
            u16 fragment;
        } extension;
        if (extensions >= FC_MAX_IPV6_EXTENSIONS)
            return FC_MALFORMED;
        if (!fc_peek(cursor, 0, &extension, sizeof extension))
            return FC_TRUNCATED;
        if (next == FC_IP_FRAGMENT && fc_be(16, extension.fragment) & FC_IPV6_OFFSET_MASK)
            return FC_FRAGMENT;
        cursor->at += next == FC_IP_FRAGMENT ? 8 : (extension.units + 1u) * 8;
        next = extension.next;
    }
    flow->protocol = next;
    return FC_FLOW;
}

/* Read the flow of the next IP header, and leave the cursor at the header after it. */
FC_INLINE enum fc_verdict fc_parse_flow(struct fc_cursor *cursor, u32 layer, struct fc_flow *flow)
{
    enum fc_verdict verdict;
    *flow = (struct fc_flow){0};
    switch (fc_find_ip(cursor, layer)) {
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

/* The commonest frame, TCP or UDP in IPv4 without options, is known from one read at this offset.
 * Starting two bytes before the EtherType keeps every field aligned, as the verifier demands. */
#define FC_PLAIN_OFFSET 10

struct FC_WIRE fc_plain {
    u16 source_mac_end, type;
    struct fc_ipv4 ip;
    u32 ports;
};

FC_INLINE bool fc_is_plain(const struct fc_plain *frame)
{
    return frame->type == fc_be(16, FC_LAYER_IPV4) && frame->ip.version_and_words == 0x45 &&
           !(frame->ip.fragment & fc_be(16, FC_IPV4_OFFSET_MASK)) &&
           /* One branch for both: TCP and UDP alternate unpredictably. */
           (frame->ip.protocol - FC_IP_TCP) * (frame->ip.protocol - FC_IP_UDP) == 0;
}

FC_INLINE struct fc_flow fc_plain_flow(const struct fc_plain *frame)
{
    return fc_ipv4_flow(fc_le(32, frame->ip.src), fc_le(32, frame->ip.dst), fc_le(32, frame->ports),
                        frame->ip.protocol);
}
