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

/* Of an aggregated frame, the first packet counts. */
static u32 parse_wifi(struct fc_cursor *cursor, bool padded)
{
    enum { TYPE_MASK = 0x0f, TYPE_DATA = 0x08, NO_BODY = 0x40, HAS_QOS = 0x80 };
    enum { FOUR_ADDRESSES = 0x03, ENCRYPTED = 0x40, HAS_HT_CONTROL = 0x80, AGGREGATED = 0x80 };
    u8 control[2], qos = 0;
    if (!fc_peek(cursor, 0, control, sizeof control))
        return FC_LAYER_CUT;
    if ((control[0] & (TYPE_MASK | NO_BODY)) != TYPE_DATA || control[1] & ENCRYPTED)
        return FC_LAYER_OTHER;
    u32 size = (control[1] & FOUR_ADDRESSES) == FOUR_ADDRESSES ? 30 : 24;
    if (control[0] & HAS_QOS) {
        if (!fc_peek(cursor, size, &qos, 1))
            return FC_LAYER_CUT;
        size += control[1] & HAS_HT_CONTROL ? 6 : 2;
    }
    if (padded)
        size = (size + 3) & ~3u;
    return skip(cursor, size + (qos & AGGREGATED ? 14 : 0), FC_LAYER_LLC);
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

static u32 parse_ppi(struct fc_cursor *cursor, struct fc_link link)
{
    u16 length;
    if (!fc_peek(cursor, 2, &length, 2) || !fc_peek(cursor, 4, &link.type, 4))
        return FC_LAYER_CUT;
    link.type = fc_le(32, link.type);
    cursor->at += fc_le(16, length);
    return link.type == FC_LINK_PPI ? FC_LAYER_BROKEN : fc_enter_link(cursor, link);
}

u32 fc_enter_link(struct fc_cursor *cursor, struct fc_link link)
{
    switch (link.type) {
    case FC_LINK_ETHERNET:
        return FC_LAYER_ETHERNET;
    case FC_LINK_RAW:
    case FC_LINK_RAW_BSD:
    case FC_LINK_RAW_OPENBSD:
    case FC_LINK_IPV4:
    case FC_LINK_IPV6:
        return FC_LAYER_RAW_IP;
    case FC_LINK_NULL: /* the family word's value and byte order vary by system */
    case FC_LINK_LOOP:
        return skip(cursor, 4, FC_LAYER_RAW_IP);
    case FC_LINK_SLL:
        return parse_cooked(cursor, 14, 2, 16);
    case FC_LINK_SLL2:
        return parse_cooked(cursor, 0, 8, 20);
    case FC_LINK_PPP:
    case FC_LINK_PPP_HDLC:
        return parse_hdlc(cursor);
    case FC_LINK_PPPOE:
        return FC_LAYER_PPPOE;
    case FC_LINK_CISCO_HDLC:
        return fc_parse_typed(cursor, 4);
    case FC_LINK_FDDI:
        return skip(cursor, 13, FC_LAYER_LLC);
    case FC_LINK_PFLOG:
        return parse_pflog(cursor);
    case FC_LINK_NFLOG:
        return parse_nflog(cursor, link.big_endian);
    case FC_LINK_WIFI:
        return parse_wifi(cursor, false);
    case FC_LINK_RADIOTAP:
        return parse_radiotap(cursor);
    case FC_LINK_PPI:
        return parse_ppi(cursor, link);
    default:
        return FC_LAYER_UNKNOWN;
    }
}

u32 fc_link_interface_index(const struct fc_cursor *cursor, struct fc_link link)
{
    u32 index;
    return link.type == FC_LINK_SLL2 && fc_peek(cursor, 4, &index, 4) ? fc_be(32, index) : 0;
}
