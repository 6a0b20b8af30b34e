/* The headers before IP. Each parser steps over one header and names the next. */
#pragma once

#include "plausible.h"

#define FC_MAX_LINK_HEADERS 16 /* tags, labels and the like, before each IP header */

/* The headers of a fixed size that end in an EtherType: name, their own EtherType, size. */
/* clang-format off */
#define FC_TAG_TABLE(ROW)                                                                          \
    ROW(ETHERNET,    0x6558, FC_ETHERNET_SIZE)                                                     \
    ROW(VLAN,        0x8100, 4)                                                                    \
    ROW(QINQ_8200,   0x8200, 4)                                                                    \
    ROW(QINQ,        0x88a8, 4)                                                                    \
    ROW(PBB,         0x88e7, 4 + FC_ETHERNET_SIZE)                                                 \
    ROW(FABRIC_PATH, 0x8903, 2 + FC_ETHERNET_SIZE)                                                 \
    ROW(TRUSTSEC,    0x8909, 8)                                                                    \
    ROW(VN_TAG,      0x8926, 6)                                                                    \
    ROW(TTAG,        0x8988, 8)                                                                    \
    ROW(QINQ_9100,   0x9100, 4)                                                                    \
    ROW(QINQ_9200,   0x9200, 4)                                                                    \
    ROW(EDSA,        0xdada, 8)

/* What the cursor points at: an EtherType, or a pseudo-type above the 16-bit range. */
#define FC_TAG_LAYER(name, type, size) FC_LAYER_##name = type,
enum fc_layer {
    FC_TAG_TABLE(FC_TAG_LAYER)
    FC_LAYER_IPV4 = 0x0800,
    FC_LAYER_IPV6 = 0x86dd,
    FC_LAYER_PPP = 0x880b,
    FC_LAYER_MPLS = 0x8847,
    FC_LAYER_MPLS_MULTICAST = 0x8848,
    FC_LAYER_PPPOE = 0x8864,
    FC_LAYER_JUMBO_LLC = 0x8870,
    FC_LAYER_MACSEC = 0x88e5,
    FC_LAYER_NSH = 0x894f,
    FC_LAYER_ARISTA = 0xd28b,
    FC_LAYER_LLC = 0x10000,
    FC_LAYER_RAW_IP,    /* IPv4 or IPv6, told by the version */
    FC_LAYER_WIFI,
    FC_LAYER_SUBFRAMES, /* of an 802.11 A-MSDU */
    FC_LAYER_OTHER,     /* nothing that leads to IP */
    FC_LAYER_CUT,       /* the packet ended */
    FC_LAYER_BROKEN,    /* a header that cannot be right, or too many headers */
    FC_LAYER_UNKNOWN,   /* a capture's link type that has no parser */
};
/* clang-format on */

enum { FC_PPP_IPV4 = 0x0021, FC_PPP_IPV6 = 0x0057 };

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
    case FC_PPP_IPV4:
        return FC_LAYER_IPV4;
    case FC_PPP_IPV6:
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

/* MPLS does not name its payload. IP must be plausible, since a pseudowire with no control word
 * starts with a MAC address, whose first nibble may be anything. */
FC_INLINE u32 fc_parse_mpls(struct fc_cursor *cursor)
{
    enum { BOTTOM_OF_STACK = 1, CONTROL_WORD_SIZE = 4 };
    u8 label[5], last;
    if (!fc_peek(cursor, 0, label, sizeof label))
        return FC_LAYER_CUT;
    cursor->at += 4;
    if (!(label[2] & BOTTOM_OF_STACK))
        return FC_LAYER_MPLS;
    u32 nibble = label[4] >> 4;
    if (nibble == 4 ? fc_looks_like_ipv4(cursor) : nibble == 6 && fc_looks_like_ipv6(cursor))
        return FC_LAYER_RAW_IP;
    bool ethernet = fc_looks_like_ethernet(cursor, 0);
    if (nibble == 0 && (!ethernet || fc_looks_like_ethernet(cursor, CONTROL_WORD_SIZE))) {
        cursor->at += CONTROL_WORD_SIZE;
        return FC_LAYER_ETHERNET;
    }
    if (ethernet)
        return FC_LAYER_ETHERNET;
    if (label[4] == 0x45) /* no host's MAC starts so, and anonymisers leave checksums wrong */
        return FC_LAYER_IPV4;
    return (nibble == 4 || nibble == 6) && !fc_peek(cursor, 24, &last, 1) ? FC_LAYER_CUT
                                                                          : FC_LAYER_OTHER;
}

FC_INLINE u32 fc_parse_macsec(struct fc_cursor *cursor)
{
    enum { HAS_CHANNEL = 0x20, ENCRYPTED = 0x08 };
    u8 flags;
    if (!fc_peek(cursor, 0, &flags, 1))
        return FC_LAYER_CUT;
    return flags & ENCRYPTED ? FC_LAYER_OTHER
                             : fc_parse_typed(cursor, flags & HAS_CHANNEL ? 16 : 8);
}

FC_INLINE u32 fc_parse_arista(struct fc_cursor *cursor)
{
    enum { TIMESTAMP = 1, IN_64_BITS = 1, IN_48_BITS = 2 };
    u8 header[4];
    if (!fc_peek(cursor, 0, header, sizeof header))
        return FC_LAYER_CUT;
    u32 format = header[3] >> 4;
    if (header[0] || header[1] != TIMESTAMP || (format != IN_64_BITS && format != IN_48_BITS))
        return FC_LAYER_OTHER;
    return fc_parse_typed(cursor, format == IN_64_BITS ? 14 : 12);
}

/* NSH and VXLAN-GPE number their payloads alike. */
FC_INLINE u32 fc_numbered_payload(u8 number)
{
    return number == 1   ? FC_LAYER_IPV4
           : number == 2 ? FC_LAYER_IPV6
           : number == 3 ? FC_LAYER_ETHERNET
           : number == 4 ? FC_LAYER_NSH
           : number == 5 ? FC_LAYER_MPLS
                         : FC_LAYER_OTHER;
}

FC_INLINE u32 fc_parse_nsh(struct fc_cursor *cursor)
{
    u8 header[4];
    if (!fc_peek(cursor, 0, header, sizeof header))
        return FC_LAYER_CUT;
    u32 words = header[1] & 0x3fu;
    cursor->at += 4 * words;
    return words < 2 ? FC_LAYER_BROKEN : fc_numbered_payload(header[3]);
}

FC_INLINE u32 fc_parse_wifi(struct fc_cursor *cursor, bool padded)
{
    enum {
        VERSION_MASK = 0x03,
        TYPE_MASK = 0x0f,
        TYPE_DATA = 0x08,
        NO_BODY = 0x40,
        HAS_QOS = 0x80
    };
    enum { FOUR_ADDRESSES = 0x03, ENCRYPTED = 0x40, HAS_HT_CONTROL = 0x80, AGGREGATED = 0x80 };
    u8 control[2], qos = 0;
    if (!fc_peek(cursor, 0, control, sizeof control))
        return FC_LAYER_CUT;
    bool swapped = control[0] & VERSION_MASK; /* as Cisco's access points send it */
    u8 kind = swapped ? control[1] : control[0], flags = swapped ? control[0] : control[1];
    if ((kind & (TYPE_MASK | NO_BODY)) != TYPE_DATA || flags & ENCRYPTED)
        return FC_LAYER_OTHER;
    u32 size = (flags & FOUR_ADDRESSES) == FOUR_ADDRESSES ? 30 : 24;
    if (kind & HAS_QOS) {
        if (!fc_peek(cursor, size, &qos, 1))
            return FC_LAYER_CUT;
        size += flags & HAS_HT_CONTROL ? 6 : 2;
    }
    cursor->at += padded ? (size + 3) & ~3u : size;
    return qos & AGGREGATED ? FC_LAYER_SUBFRAMES : FC_LAYER_LLC;
}

FC_PARSER(fc_parse_link_header, layer)
{
#define FC_TAG_CASE(name, type, size)                                                              \
    case type:                                                                                     \
        return fc_parse_typed(cursor, size);
    switch (layer) {
        FC_TAG_TABLE(FC_TAG_CASE)
    case FC_LAYER_PPPOE:
        cursor->at += 6;
        __attribute__((fallthrough));
    case FC_LAYER_PPP:
        return fc_parse_ppp(cursor);
    case FC_LAYER_MPLS:
    case FC_LAYER_MPLS_MULTICAST:
        return fc_parse_mpls(cursor);
    case FC_LAYER_MACSEC:
        return fc_parse_macsec(cursor);
    case FC_LAYER_ARISTA:
        return fc_parse_arista(cursor);
    case FC_LAYER_NSH:
        return fc_parse_nsh(cursor);
    case FC_LAYER_LLC:
    case FC_LAYER_JUMBO_LLC:
        return fc_parse_llc(cursor);
    case FC_LAYER_RAW_IP:
        return fc_parse_raw_ip(cursor);
    case FC_LAYER_WIFI:
        return fc_parse_wifi(cursor, false);
    case FC_LAYER_SUBFRAMES: /* met here, in a tunnel, only the first counts */
        cursor->at += FC_ETHERNET_SIZE;
        return FC_LAYER_LLC;
    default:
        return FC_LAYER_OTHER;
    }
}

FC_INLINE bool fc_ends_walk(u32 layer)
{
    return layer == FC_LAYER_IPV4 || layer == FC_LAYER_IPV6 || layer >= FC_LAYER_OTHER;
}

FC_PARSER(fc_walk_link_headers, layer)
{
    if (layer == FC_LAYER_ETHERNET) /* outside the limit, since a caller may have taken it */
        layer = fc_parse_typed(cursor, FC_ETHERNET_SIZE);
    FC_UNROLL_IN_KERNEL
    for (int headers = 0; headers <= FC_MAX_LINK_HEADERS; headers++) {
        if (fc_ends_walk(layer))
            return layer;
        u32 next = fc_parse_link_header(cursor, layer);
        if (next == FC_LAYER_OTHER)
            return layer;
        layer = next;
    }
    return FC_LAYER_BROKEN;
}

/* Walk to the next IP header. Gives FC_LAYER_IPV4, FC_LAYER_IPV6 or what stood in the way. */
FC_INLINE u32 fc_find_ip(struct fc_cursor *cursor, u32 layer)
{
#ifndef __bpf__ /* in the process, the usual case is worth no call */
    struct fc_cursor after = *cursor;
    u32 next = layer == FC_LAYER_ETHERNET ? fc_parse_typed(&after, FC_ETHERNET_SIZE) : layer;
    if (fc_likely(fc_ends_walk(next))) {
        *cursor = after;
        return next;
    }
#endif
    return fc_walk_link_headers(cursor, layer);
}
