#include "link_types.h"

static u32 skip(struct fc_cursor *cursor, u32 size, u32 next)
{
    cursor->at += size;
    return next;
}

/* Linux cooked captures: the protocol is an EtherType, but for a few small numbers. */
static u32 parse_cooked(struct fc_cursor *cursor, u32 protocol_at, u32 hardware_at, u32 size)
{
    enum { PROTOCOL_LLC = 4, HARDWARE_NETLINK = 824 };
    u16 protocol, hardware;
    if (!fc_peek(cursor, protocol_at, &protocol, 2) || !fc_peek(cursor, hardware_at, &hardware, 2))
        return FC_LAYER_CUT;
    if (fc_be(16, hardware) == HARDWARE_NETLINK)
        return FC_LAYER_OTHER;
    u32 next = fc_be(16, protocol);
    return skip(cursor, size, next == PROTOCOL_LLC ? FC_LAYER_LLC : next);
}

/* A link of type PPP_HDLC may carry Cisco's framing instead. */
static u32 parse_hdlc(struct fc_cursor *cursor)
{
    enum { CISCO_UNICAST = 0x0f, CISCO_MULTICAST = 0x8f };
    u8 address;
    if (!fc_peek(cursor, 0, &address, 1))
        return FC_LAYER_CUT;
    bool cisco = address == CISCO_UNICAST || address == CISCO_MULTICAST;
    return cisco ? fc_parse_typed(cursor, 4) : FC_LAYER_PPP;
}

static u32 parse_pflog(struct fc_cursor *cursor)
{
    u8 length;
    if (!fc_peek(cursor, 0, &length, 1))
        return FC_LAYER_CUT;
    return skip(cursor, (length + 3u) & ~3u, FC_LAYER_RAW_IP);
}

static u32 parse_nflog(struct fc_cursor *cursor, bool big_endian)
{
    enum { ATTRIBUTE_PAYLOAD = 9 };
    u16 attribute[2];
    for (cursor->at += 4; fc_take(cursor, attribute, sizeof attribute);) {
        u32 length = big_endian ? fc_be(16, attribute[0]) : fc_le(16, attribute[0]);
        u32 type = big_endian ? fc_be(16, attribute[1]) : fc_le(16, attribute[1]);
        if (type == ATTRIBUTE_PAYLOAD)
            return FC_LAYER_RAW_IP;
        if (length < sizeof attribute)
            return FC_LAYER_BROKEN;
        cursor->at += ((length + 3) & ~3u) - (u32)sizeof attribute;
    }
    return cursor->at == cursor->length ? FC_LAYER_OTHER : FC_LAYER_CUT;
}

/* A frame with no packet is left to the dissector, which then knows that it was 802.11. */
static u32 parse_wifi(struct fc_cursor *cursor, bool padded)
{
    u32 layer = fc_parse_wifi(cursor, padded);
    return layer == FC_LAYER_OTHER ? FC_LAYER_WIFI : layer;
}

/* Prism or AVS: files of the first type may hold either. Prism has its writer's byte order. */
static u32 parse_prism(struct fc_cursor *cursor)
{
    u32 length;
    if (!fc_peek(cursor, 4, &length, 4))
        return FC_LAYER_CUT;
    length = fc_le(32, length) <= UINT16_MAX ? fc_le(32, length) : fc_be(32, length);
    if (length > UINT16_MAX)
        return FC_LAYER_BROKEN;
    cursor->at += length;
    return parse_wifi(cursor, false);
}

static u32 parse_juniper(struct fc_cursor *cursor)
{
    enum { NO_LINK_HEADER = 0x02, HAS_EXTENSIONS = 0x80, PROTOCOL_MPLS = 5 };
    u8 header[4], protocol[4];
    u16 extensions = 0;
    if (!fc_take(cursor, header, sizeof header) ||
        (header[3] & HAS_EXTENSIONS && !fc_take(cursor, &extensions, sizeof extensions)))
        return FC_LAYER_CUT;
    if (header[0] != 'M' || header[1] != 'G' || header[2] != 'C')
        return FC_LAYER_BROKEN;
    cursor->at += fc_be(16, extensions);
    if (!(header[3] & NO_LINK_HEADER))
        return FC_LAYER_ETHERNET;
    if (!fc_take(cursor, protocol, sizeof protocol))
        return FC_LAYER_CUT;
    return (protocol[0] | protocol[3]) == PROTOCOL_MPLS ? FC_LAYER_MPLS : FC_LAYER_RAW_IP;
}

/* An address of up to four bytes, then RFC 2427's encapsulation or Cisco's EtherType. */
static u32 parse_frame_relay(struct fc_cursor *cursor)
{
    enum { LAST_OF_ADDRESS = 1, UNNUMBERED = 0x03, IPV4 = 0xcc, IPV6 = 0x8e, SNAP = 0x80 };
    u8 byte = 0, snap[5];
    for (int size = 0; size < 4 && !(byte & LAST_OF_ADDRESS); size++)
        if (!fc_take(cursor, &byte, 1))
            return FC_LAYER_CUT;
    if (!fc_peek(cursor, 0, &byte, 1) || byte != UNNUMBERED)
        return fc_parse_typed(cursor, 2);
    cursor->at++;
    if (!fc_take(cursor, &byte, 1) || (!byte /* padding */ && !fc_take(cursor, &byte, 1)))
        return FC_LAYER_CUT;
    if (byte != SNAP)
        return byte == IPV4 ? FC_LAYER_IPV4 : byte == IPV6 ? FC_LAYER_IPV6 : FC_LAYER_OTHER;
    if (!fc_take(cursor, snap, sizeof snap))
        return FC_LAYER_CUT;
    u32 organisation = (u32)snap[0] << 16 | (u32)snap[1] << 8 | snap[2];
    u32 type = (u32)snap[3] << 8 | snap[4];
    if (organisation == 0x0080c2 && (type == 1 || type == 7)) /* bridged, with a checksum or not */
        return FC_LAYER_ETHERNET;
    return organisation ? FC_LAYER_OTHER : type;
}

static u32 parse_radiotap(struct fc_cursor *cursor)
{
    enum { HAS_TIMER = 1, HAS_FLAGS = 2, MORE_BITMAPS_BIT = 31, FLAG_PADDED = 0x20 };
    u16 length;
    u32 present, bitmap, at = 4;
    u8 flags = 0;
    if (!fc_peek(cursor, 2, &length, 2) || !fc_peek(cursor, at, &present, 4))
        return FC_LAYER_CUT;
    do {
        if (!fc_peek(cursor, at, &bitmap, 4))
            return FC_LAYER_CUT;
        at += 4;
    } while (fc_le(32, bitmap) >> MORE_BITMAPS_BIT);
    if (fc_le(32, present) & HAS_TIMER)
        at = ((at + 7) & ~7u) + 8;
    if (fc_le(32, present) & HAS_FLAGS && !fc_peek(cursor, at, &flags, 1))
        return FC_LAYER_CUT;
    cursor->at += fc_le(16, length);
    return parse_wifi(cursor, flags & FLAG_PADDED);
}

/* A header that names the link type of what it wraps. Wrappers do not nest. */
static u32 unwrap(struct fc_cursor *cursor, struct fc_link link, u32 size, u32 type_at)
{
    if (!fc_peek(cursor, type_at, &link.type, 4))
        return FC_LAYER_CUT;
    link.type = fc_le(32, link.type);
    if (size > UINT16_MAX || link.type == FC_LINK_ppi || link.type == FC_LINK_pktap ||
        link.type == FC_LINK_pktap_macos)
        return FC_LAYER_BROKEN;
    cursor->at += size;
    return fc_enter_link(cursor, link);
}

static u32 parse_ppi(struct fc_cursor *cursor, struct fc_link link)
{
    u16 length;
    return fc_peek(cursor, 2, &length, 2) ? unwrap(cursor, link, fc_le(16, length), 4)
                                          : FC_LAYER_CUT;
}

static u32 parse_pktap(struct fc_cursor *cursor, struct fc_link link)
{
    u32 length;
    return fc_peek(cursor, 0, &length, 4) ? unwrap(cursor, link, fc_le(32, length), 8)
                                          : FC_LAYER_CUT;
}

u32 fc_enter_link(struct fc_cursor *cursor, struct fc_link link)
{
    switch (link.type) {
    case FC_LINK_ethernet:
        return FC_LAYER_ETHERNET;
    case FC_LINK_raw:
    case FC_LINK_raw_bsd:
    case FC_LINK_raw_openbsd:
    case FC_LINK_ipv4:
    case FC_LINK_ipv6:
        return FC_LAYER_RAW_IP;
    case FC_LINK_null: /* the family word's value and byte order vary by system */
    case FC_LINK_loop:
        return skip(cursor, 4, FC_LAYER_RAW_IP);
    case FC_LINK_sll:
        return parse_cooked(cursor, 14, 2, 16);
    case FC_LINK_sll2:
        return parse_cooked(cursor, 0, 8, 20);
    case FC_LINK_ppp:
    case FC_LINK_ppp_hdlc:
        return parse_hdlc(cursor);
    case FC_LINK_pppoe:
        return FC_LAYER_PPPOE;
    case FC_LINK_cisco_hdlc:
        return fc_parse_typed(cursor, 4);
    case FC_LINK_fddi:
        return skip(cursor, 13, FC_LAYER_LLC);
    case FC_LINK_pflog:
        return parse_pflog(cursor);
    case FC_LINK_nflog:
        return parse_nflog(cursor, link.big_endian);
    case FC_LINK_wifi:
        return parse_wifi(cursor, false);
    case FC_LINK_radiotap:
        return parse_radiotap(cursor);
    case FC_LINK_ppi:
        return parse_ppi(cursor, link);
    case FC_LINK_pktap:
    case FC_LINK_pktap_macos:
        return parse_pktap(cursor, link);
    case FC_LINK_prism:
    case FC_LINK_avs:
        return parse_prism(cursor);
    case FC_LINK_juniper:
        return parse_juniper(cursor);
    case FC_LINK_enc:
        return skip(cursor, 12, FC_LAYER_RAW_IP);
    case FC_LINK_frame_relay:
        return parse_frame_relay(cursor);
    case FC_LINK_dsa:
    case FC_LINK_dsa_broadcom:
    case FC_LINK_dsa_broadcom_prepended:
        return fc_parse_typed(cursor, FC_ETHERNET_SIZE + 4);
    case FC_LINK_edsa:
        return fc_parse_typed(cursor, FC_ETHERNET_SIZE + 8);
    default:
        return FC_LAYER_UNKNOWN;
    }
}

u32 fc_link_interface_index(const struct fc_cursor *cursor, struct fc_link link)
{
    u32 index;
    return link.type == FC_LINK_sll2 && fc_peek(cursor, 4, &index, 4) ? fc_be(32, index) : 0;
}
