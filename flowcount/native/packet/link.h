/* The headers before IP. Each parser steps over one header and names the next. */
#pragma once

#include "flow.h"

#define FC_MAX_LINK_HEADERS 16 /* tags, labels and the like, before each IP header */

/* What the cursor points at: an EtherType, or a pseudo-type above the 16-bit range. */
enum fc_layer {
    FC_LAYER_IPV4 = 0x0800,
    FC_LAYER_ETHERNET = 0x6558,
    FC_LAYER_VLAN = 0x8100,
    FC_LAYER_IPV6 = 0x86dd,
    FC_LAYER_PPP = 0x880b,
    FC_LAYER_MPLS = 0x8847,
    FC_LAYER_MPLS_MULTICAST = 0x8848,
    FC_LAYER_PPPOE = 0x8864,
    FC_LAYER_JUMBO_LLC = 0x8870,
    FC_LAYER_QINQ = 0x88a8,
    FC_LAYER_PBB = 0x88e7,
    FC_LAYER_FABRIC_PATH = 0x8903,
    FC_LAYER_VN_TAG = 0x8926,
    FC_LAYER_OLD_QINQ = 0x9100,
    FC_LAYER_LLC = 0x10000,
    FC_LAYER_RAW_IP,  /* IPv4 or IPv6, told by the version */
    FC_LAYER_OTHER,   /* nothing that leads to IP */
    FC_LAYER_CUT,     /* the packet ended */
    FC_LAYER_BROKEN,  /* a header that cannot be right, or too many headers */
    FC_LAYER_UNKNOWN, /* a capture's link type that has no parser */
};

#define FC_ETHERNET_SIZE 14
#define FC_ETHERNET_MAX_LENGTH 1500

/* `type` is an EtherType or an 802.3 length, in network order. */
FC_INLINE u32 fc_layer_of(u16 type)
{
    return fc_be(16, type) <= FC_ETHERNET_MAX_LENGTH ? FC_LAYER_LLC : fc_be(16, type);
}

/* A header of `size` bytes that ends in such a type. */
FC_INLINE u32 fc_parse_typed(struct fc_cursor *cursor, u32 size)
{
    u16 type;
    cursor->at += size - (u32)sizeof type;
    if (!fc_take(cursor, &type, sizeof type))
        return FC_LAYER_CUT;
    return fc_layer_of(type);
}

FC_INLINE u32 fc_parse_llc(struct fc_cursor *cursor)
{
    enum { SAP_IP = 0x06, SAP_SNAP = 0xaa, OUI_BRIDGE_TUNNEL = 0xf8 };
    u8 llc[3], snap[5];
    if (!fc_take(cursor, llc, sizeof llc))
        return FC_LAYER_CUT;
    if (llc[0] == SAP_IP)
        return FC_LAYER_IPV4;
    if (llc[0] != SAP_SNAP || llc[1] != SAP_SNAP)
        return FC_LAYER_OTHER;
    if (!fc_take(cursor, snap, sizeof snap))
        return FC_LAYER_CUT;
    /* Under any other organisation's code the type is not an EtherType. */
    if (snap[0] || snap[1] || (snap[2] && snap[2] != OUI_BRIDGE_TUNNEL))
        return FC_LAYER_OTHER;
    return (u32)snap[3] << 8 | snap[4];
}

FC_INLINE u32 fc_parse_ppp(struct fc_cursor *cursor)
{
    u8 bytes[2];
    if (!fc_peek(cursor, 0, bytes, sizeof bytes))
        return FC_LAYER_CUT;
    bool compressed = bytes[0] & 1;
    cursor->at += compressed ? 1 : 2;
    if (bytes[0] == 0xff && bytes[1] == 0x03) { /* HDLC's address and control */
        cursor->at += 1;
        return FC_LAYER_PPP;
    }
    switch (compressed ? bytes[0] : bytes[0] << 8 | bytes[1]) {
    case 0x0021:
        return FC_LAYER_IPV4;
    case 0x0057:
        return FC_LAYER_IPV6;
    case 0x0281:
    case 0x0283:
        return FC_LAYER_MPLS;
    default:
        return FC_LAYER_OTHER;
    }
}

FC_INLINE u32 fc_parse_raw_ip(const struct fc_cursor *cursor)
{
    u8 first;
    if (!fc_peek(cursor, 0, &first, sizeof first))
        return FC_LAYER_CUT;
    return first >> 4 == 4 ? FC_LAYER_IPV4 : first >> 4 == 6 ? FC_LAYER_IPV6 : FC_LAYER_OTHER;
}

/* MPLS does not name its payload: the first nibble tells IP from a pseudowire's control word. */
FC_INLINE u32 fc_parse_mpls(struct fc_cursor *cursor)
{
    u8 label[5];
    if (!fc_peek(cursor, 0, label, sizeof label))
        return FC_LAYER_CUT;
    cursor->at += 4;
    if (!(label[2] & 1))
        return FC_LAYER_MPLS;
    if (label[4] >> 4)
        return FC_LAYER_RAW_IP;
    cursor->at += 4;
    return FC_LAYER_ETHERNET;
}

FC_LOOP_BODY u32 fc_parse_link_header(struct fc_cursor *cursor, u32 layer)
{
    switch (layer) {
    case FC_LAYER_ETHERNET:
        return fc_parse_typed(cursor, FC_ETHERNET_SIZE);
    case FC_LAYER_VLAN:
    case FC_LAYER_QINQ:
    case FC_LAYER_OLD_QINQ:
        return fc_parse_typed(cursor, 4);
    case FC_LAYER_VN_TAG:
        return fc_parse_typed(cursor, 6);
    case FC_LAYER_FABRIC_PATH: /* its tag, then an Ethernet header */
        return fc_parse_typed(cursor, 2 + FC_ETHERNET_SIZE);
    case FC_LAYER_PBB:
        return fc_parse_typed(cursor, 4 + FC_ETHERNET_SIZE);
    case FC_LAYER_PPPOE:
        cursor->at += 6;
        __attribute__((fallthrough));
    case FC_LAYER_PPP:
        return fc_parse_ppp(cursor);
    case FC_LAYER_MPLS:
    case FC_LAYER_MPLS_MULTICAST:
        return fc_parse_mpls(cursor);
    case FC_LAYER_LLC:
    case FC_LAYER_JUMBO_LLC:
        return fc_parse_llc(cursor);
    case FC_LAYER_RAW_IP:
        return fc_parse_raw_ip(cursor);
    default:
        return FC_LAYER_OTHER;
    }
}

/* Walk to the next IP header. Gives FC_LAYER_IPV4, FC_LAYER_IPV6 or what stood in the way. */
FC_INLINE u32 fc_find_ip(struct fc_cursor *cursor, u32 layer)
{
    if (layer == FC_LAYER_ETHERNET) /* outside the limit, since a caller may have taken it */
        layer = fc_opaque(cursor, fc_parse_link_header(cursor, layer));
    FC_UNROLL_IN_KERNEL
    for (int headers = 0; headers <= FC_MAX_LINK_HEADERS; headers++) {
        if (layer == FC_LAYER_IPV4 || layer == FC_LAYER_IPV6 || layer >= FC_LAYER_OTHER)
            return layer;
        layer = fc_opaque(cursor, fc_parse_link_header(cursor, layer));
    }
    return FC_LAYER_BROKEN;
}
