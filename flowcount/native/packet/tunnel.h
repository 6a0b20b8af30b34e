/* Tunnel headers, for `decapsulate`. Each parser steps over one and names what it carries.
 *
 * FC_LAYER_OTHER means "no tunnel after all", and the outer packet is the one that counts: any
 * program may use these UDP ports.
 */
#pragma once

#include "link.h"

#define FC_MAX_GTP_EXTENSIONS 4
#define FC_UDP_HEADER_SIZE 8

enum fc_tunnel_port {
    FC_PORT_GTP_U = 2152,
    FC_PORT_GRE = 4754,
    FC_PORT_VXLAN = 4789,
    FC_PORT_GENEVE = 6081,
    FC_PORT_LINUX_VXLAN = 8472,
};

FC_INLINE u32 fc_tunnel_payload(u32 type)
{
    bool known = type == FC_LAYER_IPV4 || type == FC_LAYER_IPV6 || type == FC_LAYER_ETHERNET ||
                 type == FC_LAYER_MPLS;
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

FC_INLINE u32 fc_parse_gre(struct fc_cursor *cursor)
{
    enum { CHECKSUM_BIT = 15, KEY_BIT = 13, SEQUENCE_BIT = 12, ROUTING_OR_VERSION = 0x4007 };
    enum { TYPE_ERSPAN = 0x88be, TYPE_ERSPAN3 = 0x22eb };
    u16 header[2];
    if (!fc_take(cursor, header, sizeof header))
        return FC_LAYER_OTHER;
    u32 flags = fc_be(16, header[0]), type = fc_be(16, header[1]);
    if (flags & ROUTING_OR_VERSION)
        return FC_LAYER_OTHER;
    u32 sequenced = flags >> SEQUENCE_BIT & 1;
    cursor->at += 4 * ((flags >> CHECKSUM_BIT & 1) + (flags >> KEY_BIT & 1) + sequenced);
    if (type == TYPE_ERSPAN) { /* type I has neither a sequence number nor a header */
        cursor->at += 8 * sequenced;
        return FC_LAYER_ETHERNET;
    }
    return type == TYPE_ERSPAN3 ? fc_parse_erspan3(cursor) : fc_tunnel_payload(type);
}

FC_INLINE u32 fc_parse_vxlan(struct fc_cursor *cursor)
{
    enum { HAS_NETWORK_ID = 0x08 };
    u8 header[8];
    if (!fc_take(cursor, header, sizeof header) || !(header[0] & HAS_NETWORK_ID))
        return FC_LAYER_OTHER;
    return FC_LAYER_ETHERNET;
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

/* With the cursor just after the IP header of `flow`. */
FC_LOOP_BODY u32 fc_parse_tunnel(struct fc_cursor *cursor, const struct fc_flow *flow)
{
    if (flow->protocol == FC_IP_IPV4)
        return FC_LAYER_IPV4;
    if (flow->protocol == FC_IP_IPV6)
        return FC_LAYER_IPV6;
    if (flow->protocol == FC_IP_UDP) {
        cursor->at += FC_UDP_HEADER_SIZE;
        switch (fc_dst_port(flow)) {
        case FC_PORT_VXLAN:
        case FC_PORT_LINUX_VXLAN:
            return fc_parse_vxlan(cursor);
        case FC_PORT_GENEVE:
            return fc_parse_geneve(cursor);
        case FC_PORT_GTP_U:
            return fc_parse_gtp(cursor);
        case FC_PORT_GRE:
            break;
        default:
            return FC_LAYER_OTHER;
        }
    } else if (flow->protocol != FC_IP_GRE) {
        return FC_LAYER_OTHER;
    }
    return fc_parse_gre(cursor);
}
