/* Tunnel headers, for `decapsulate`. Each parser steps over one and names what it carries.
 *
 * FC_LAYER_OTHER means "no tunnel after all", and the outer packet is the one that counts: any
 * program may use these UDP ports.
 */
#pragma once

#include "link.h"

#define FC_MAX_GTP_EXTENSIONS 4
#define FC_UDP_HEADER_SIZE 8

#define FC_MAX_TZSP_TAGS 12
#define FC_MAX_TUNNEL_PORTS 8

/* Name, title, and whether its UDP port may be the source's too. */
/* clang-format off */
#define FC_TUNNEL_TABLE(ROW)                                                                       \
    ROW(ip,        "IP in IP",       false)                                                        \
    ROW(ethernet,  "Ethernet in IP", false)                                                        \
    ROW(l2tp_ip,   "L2TP",           false)                                                        \
    ROW(gre,       "GRE or ERSPAN",  false)                                                        \
    ROW(vxlan,     "VXLAN",          false)                                                        \
    ROW(vxlan_gpe, "VXLAN-GPE",      false)                                                        \
    ROW(geneve,    "GENEVE",         false)                                                        \
    ROW(gtp,       "GTP-U",          false)                                                        \
    ROW(mpls,      "MPLS",           false)                                                        \
    ROW(tzsp,      "TZSP",           false)                                                        \
    ROW(capwap,    "CAPWAP",         true)                                                         \
    ROW(l2tp,      "L2TP",           true)

#define FC_PORT_TABLE(ROW)                                                                         \
    ROW(1701, l2tp)   ROW(2152, gtp)    ROW(4754, gre)  ROW(4789, vxlan) ROW(4790, vxlan_gpe)      \
    ROW(5247, capwap) ROW(6081, geneve) ROW(6635, mpls) ROW(8472, vxlan) ROW(37008, tzsp)

#define FC_TUNNEL_NUMBER(name, title, either_end) FC_TUNNEL_##name,
enum fc_tunnel { FC_NO_TUNNEL, FC_TUNNEL_TABLE(FC_TUNNEL_NUMBER) FC_TUNNELS };
/* clang-format on */

struct fc_tunnelling {
    u32 decapsulate;
    u32 ports[FC_MAX_TUNNEL_PORTS]; /* the user's own: tunnel << 16 | port, and 0 after the last */
};

FC_INLINE u32 fc_tunnel_payload(u32 type)
{
    bool known = type == FC_LAYER_IPV4 || type == FC_LAYER_IPV6 || type == FC_LAYER_ETHERNET ||
                 type == FC_LAYER_MPLS || type == FC_LAYER_NSH;
    return known ? type : FC_LAYER_OTHER;
}

FC_INLINE u32 fc_parse_erspan3(struct fc_cursor *cursor)
{
    enum { FRAME_ETHERNET = 0, FRAME_IP = 2, HAS_SUBHEADER = 0x01 };
    u8 header[12];
    if (!fc_take(cursor, header, sizeof header))
        return FC_LAYER_OTHER;
    cursor->at += (header[11] & HAS_SUBHEADER) * 8u;
    u8 frame = header[10] >> 2 & 0x1f;
    return frame == FRAME_ETHERNET ? FC_LAYER_ETHERNET
           : frame == FRAME_IP     ? FC_LAYER_RAW_IP
                                   : FC_LAYER_OTHER;
}

/* PPP's own negotiation, and what it encrypts, count for the tunnel. */
FC_INLINE u32 fc_parse_tunnelled_ppp(struct fc_cursor *cursor)
{
    u32 layer = fc_parse_ppp(cursor);
    return fc_tunnel_payload(layer == FC_LAYER_PPP ? fc_parse_ppp(cursor) : layer);
}

/* Aruba has a type for each radio and network: 0x8200, 0x8210, and so on to 0x8370. */
FC_INLINE bool fc_is_aruba_wifi(u32 type)
{
    return type - 0x8200 <= 0x170 && !(type & 0x0f);
}

FC_INLINE u32 fc_parse_gre(struct fc_cursor *cursor)
{
    enum { CHECKSUM_BIT = 15, KEY_BIT = 13, SEQUENCE_BIT = 12, ACKNOWLEDGEMENT_BIT = 7 };
    enum { ROUTING_OR_VERSION = 0x4007, PPTP_VERSION = 1 };
    enum { TYPE_ERSPAN = 0x88be, TYPE_ERSPAN3 = 0x22eb };
    u16 header[2];
    if (!fc_take(cursor, header, sizeof header))
        return FC_LAYER_OTHER;
    u32 flags = fc_be(16, header[0]), type = fc_be(16, header[1]);
    u32 sequenced = flags >> SEQUENCE_BIT & 1;
    cursor->at += 4 * ((flags >> CHECKSUM_BIT & 1) + (flags >> KEY_BIT & 1) + sequenced);
    if ((flags & ROUTING_OR_VERSION) == PPTP_VERSION && type == FC_LAYER_PPP && sequenced)
        cursor->at += 4 * (flags >> ACKNOWLEDGEMENT_BIT & 1);
    else if (flags & ROUTING_OR_VERSION)
        return FC_LAYER_OTHER;
    if (type == FC_LAYER_PPP)
        return fc_parse_tunnelled_ppp(cursor);
    if (fc_is_aruba_wifi(type))
        return FC_LAYER_WIFI;
    if (type == TYPE_ERSPAN) { /* type I has neither a sequence number nor a header */
        cursor->at += 8 * sequenced;
        return FC_LAYER_ETHERNET;
    }
    return type == TYPE_ERSPAN3 ? fc_parse_erspan3(cursor) : fc_tunnel_payload(type);
}

FC_INLINE u32 fc_parse_vxlan(struct fc_cursor *cursor, bool gpe)
{
    enum { HAS_NETWORK_ID = 0x08, NAMES_PAYLOAD = 0x04 };
    u8 header[8];
    if (!fc_take(cursor, header, sizeof header) || !(header[0] & HAS_NETWORK_ID))
        return FC_LAYER_OTHER;
    return gpe && header[0] & NAMES_PAYLOAD ? fc_numbered_payload(header[3]) : FC_LAYER_ETHERNET;
}

FC_INLINE u32 fc_parse_geneve(struct fc_cursor *cursor)
{
    u8 header[8];
    if (!fc_take(cursor, header, sizeof header) || header[0] >> 6 != 0)
        return FC_LAYER_OTHER;
    cursor->at += header[0] * 4u;
    return fc_tunnel_payload((u32)header[2] << 8 | header[3]);
}

FC_INLINE u32 fc_parse_gtp(struct fc_cursor *cursor)
{
    enum { VERSION_1 = 0x3, USER_DATA = 0xff, HAS_OPTIONS = 0x07, HAS_EXTENSION = 0x04 };
    u8 header[8], next = 0, units;
    if (!fc_take(cursor, header, sizeof header) || header[0] >> 4 != VERSION_1 ||
        header[1] != USER_DATA)
        return FC_LAYER_OTHER;
    if (header[0] & HAS_OPTIONS) {
        cursor->at += 3;
        if (!fc_take(cursor, &next, 1))
            return FC_LAYER_OTHER;
    }
    FC_UNROLL_IN_KERNEL
    for (int extensions = 0; extensions <= FC_MAX_GTP_EXTENSIONS; extensions++) {
        if (!(header[0] & HAS_EXTENSION) || !next)
            return fc_tunnel_payload(fc_parse_raw_ip(cursor));
        if (!fc_peek(cursor, 0, &units, 1) || !units)
            break;
        cursor->at += units * 4u - 1;
        if (!fc_take(cursor, &next, 1))
            break;
    }
    return FC_LAYER_OTHER;
}

FC_INLINE u32 fc_parse_tzsp(struct fc_cursor *cursor)
{
    enum { VERSION = 1, LAST_PACKET_TYPE = 1, ETHERNET = 1, WIFI = 18, PADDING = 0, END = 1 };
    u8 header[4], tag[2];
    if (!fc_take(cursor, header, sizeof header) || header[0] != VERSION ||
        header[1] > LAST_PACKET_TYPE || header[2] || (header[3] != ETHERNET && header[3] != WIFI))
        return FC_LAYER_OTHER;
    FC_UNROLL_IN_KERNEL
    for (int tags = 0; tags <= FC_MAX_TZSP_TAGS; tags++) {
        if (!fc_peek(cursor, 0, tag, sizeof tag))
            break;
        cursor->at += tag[0] == PADDING || tag[0] == END ? 1 : 2u + tag[1];
        if (tag[0] == END)
            return header[3] == WIFI ? FC_LAYER_WIFI : FC_LAYER_ETHERNET;
    }
    return FC_LAYER_OTHER;
}

FC_INLINE u32 fc_parse_capwap(struct fc_cursor *cursor)
{
    enum { BINDING_WIFI = 1, NATIVE_FRAME = 0x01, KEEP_ALIVE = 0x08 };
    u8 header[8];
    if (!fc_peek(cursor, 0, header, sizeof header) || header[0] /* or it is DTLS */ ||
        header[1] >> 3 < 2 || (header[2] >> 1 & 0x1f) > BINDING_WIFI || header[3] & KEEP_ALIVE ||
        header[6] || header[7] >> 3 /* a later fragment */)
        return FC_LAYER_OTHER;
    cursor->at += (header[1] >> 3) * 4u;
    return header[2] & NATIVE_FRAME ? FC_LAYER_WIFI : FC_LAYER_ETHERNET;
}

/* After the session's number come a cookie and a sublayer, whose sizes only its ends know. */
FC_INLINE u32 fc_parse_l2tp3(struct fc_cursor *cursor)
{
    enum { MOST_WORDS = 3 };
    u32 session;
    if (!fc_take(cursor, &session, sizeof session) || !session /* control */)
        return FC_LAYER_OTHER;
    FC_UNROLL_IN_KERNEL
    for (int words = 0; words <= MOST_WORDS; words++, cursor->at += 4)
        if (fc_looks_like_ethernet(cursor, 0))
            return FC_LAYER_ETHERNET;
    return FC_LAYER_OTHER;
}

FC_INLINE u32 fc_parse_l2tp(struct fc_cursor *cursor)
{
    enum { CONTROL = 0x80, HAS_LENGTH = 0x40, HAS_SEQUENCE = 0x08, HAS_OFFSET = 0x02 };
    u8 header[4];
    u16 offset = 0;
    if (!fc_take(cursor, header, sizeof header) || header[0] & CONTROL)
        return FC_LAYER_OTHER;
    if (header[1] != 2)
        return header[1] == 3 ? fc_parse_l2tp3(cursor) : FC_LAYER_OTHER;
    cursor->at += 2 + (header[0] & HAS_LENGTH ? 2u : 0) + (header[0] & HAS_SEQUENCE ? 4u : 0);
    if (header[0] & HAS_OFFSET && !fc_take(cursor, &offset, sizeof offset))
        return FC_LAYER_OTHER;
    cursor->at += fc_be(16, offset);
    return fc_parse_tunnelled_ppp(cursor);
}

FC_PARSER(fc_parse_tunnel, tunnel)
{
    switch (tunnel) {
    case FC_TUNNEL_ip:
        return FC_LAYER_RAW_IP;
    case FC_TUNNEL_ethernet:
        return FC_LAYER_ETHERNET;
    case FC_TUNNEL_l2tp_ip:
        return fc_parse_l2tp3(cursor);
    case FC_TUNNEL_gre:
        return fc_parse_gre(cursor);
    case FC_TUNNEL_vxlan:
    case FC_TUNNEL_vxlan_gpe:
        return fc_parse_vxlan(cursor, tunnel == FC_TUNNEL_vxlan_gpe);
    case FC_TUNNEL_geneve:
        return fc_parse_geneve(cursor);
    case FC_TUNNEL_gtp:
        return fc_parse_gtp(cursor);
    case FC_TUNNEL_mpls:
        return FC_LAYER_MPLS;
    case FC_TUNNEL_tzsp:
        return fc_parse_tzsp(cursor);
    case FC_TUNNEL_capwap:
        return fc_parse_capwap(cursor);
    case FC_TUNNEL_l2tp:
        return fc_parse_l2tp(cursor);
    default:
        return FC_LAYER_OTHER;
    }
}

FC_INLINE u32 fc_tunnel_at_port(const volatile struct fc_tunnelling *tunnelling, u16 port)
{
    FC_UNROLL_IN_KERNEL
    for (int i = 0; i < FC_MAX_TUNNEL_PORTS; i++) {
        u32 own = tunnelling->ports[i];
        if (!own)
            break;
        if ((u16)own == port)
            return own >> 16;
    }
#define FC_PORT_CASE(number, name)                                                                 \
    case number:                                                                                   \
        return FC_TUNNEL_##name;
    switch (port) {
        FC_PORT_TABLE(FC_PORT_CASE)
    default:
        return FC_NO_TUNNEL;
    }
}

/* The tunnel that a flow may be, by its protocol and ports. */
FC_LOOP_BODY u32 fc_tunnel_of(const struct fc_flow *flow,
                              const volatile struct fc_tunnelling *tunnelling)
{
    u8 protocol = flow->protocol;
    if (protocol != FC_IP_UDP)
        return protocol == FC_IP_IPV4 || protocol == FC_IP_IPV6 ? FC_TUNNEL_ip
               : protocol == FC_IP_GRE                          ? FC_TUNNEL_gre
               : protocol == FC_IP_L2TP                         ? FC_TUNNEL_l2tp_ip
               : protocol == FC_IP_MPLS                         ? FC_TUNNEL_mpls
               : protocol == FC_IP_ETHERNET                     ? FC_TUNNEL_ethernet
                                                                : FC_NO_TUNNEL;
    u32 tunnel = fc_tunnel_at_port(tunnelling, fc_dst_port(flow));
    if (tunnel)
        return tunnel;
    tunnel = fc_tunnel_at_port(tunnelling, fc_src_port(flow));
#define FC_EITHER_END(name, title, either_end) | (u32)either_end << FC_TUNNEL_##name
    return (0 FC_TUNNEL_TABLE(FC_EITHER_END)) >> tunnel & 1 ? tunnel : FC_NO_TUNNEL;
}

/* With the cursor just after the IP header of `flow`. */
FC_INLINE u32 fc_enter_tunnel(struct fc_cursor *cursor, const struct fc_flow *flow, u32 tunnel)
{
    cursor->at += flow->protocol == FC_IP_UDP ? FC_UDP_HEADER_SIZE : 0;
    return fc_parse_tunnel(cursor, tunnel);
}
