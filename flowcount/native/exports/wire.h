/* Bounded reads of a datagram, which anyone may have written. All numbers are big-endian. */
#pragma once

#include "../packet/bytes.h"

#include <stddef.h>
#include <string.h>

/* After a read past the end it is empty and `overrun`, and later reads give zeros. So a parser can
 * read a whole header and test once. */
struct fc_wire {
    const u8 *at;
    size_t left;
    bool overrun;
};

FC_INLINE struct fc_wire fc_wire_cut(struct fc_wire *wire, size_t size)
{
    if (fc_unlikely(size > wire->left))
        return *wire = (struct fc_wire){wire->at, 0, true};
    struct fc_wire part = {wire->at, size, wire->overrun};
    wire->at += size;
    wire->left -= size;
    return part;
}

FC_INLINE u64 fc_number_at(const u8 *at, size_t size)
{
    if (fc_likely(size == 2))
        return (u32)at[0] << 8 | at[1];
    u64 number = 0;
    for (size_t i = 0; i < size; i++)
        number = number << 8 | at[i];
    return number;
}

/* Of up to four bytes. */
FC_INLINE u32 fc_wire_number(struct fc_wire *wire, size_t size)
{
    struct fc_wire part = fc_wire_cut(wire, size);
    return (u32)fc_number_at(part.at, part.left);
}

FC_INLINE bool fc_is_zeros(struct fc_wire wire)
{
    while (wire.left && !*wire.at)
        fc_wire_cut(&wire, 1);
    return !wire.left;
}

/* A sender's or an agent's address. One of IPv4 is held as ::ffff:a.b.c.d. */
struct fc_host {
    u8 bytes[16];
};

FC_INLINE struct fc_host fc_host_at(const u8 *at, size_t size)
{
    struct fc_host host = {{[10] = 0xff, [11] = 0xff}};
    memcpy(host.bytes + sizeof host - size, at, size);
    return host;
}

struct fc_datagram {
    struct fc_host sender;
    u16 port;
    struct fc_wire bytes;
    size_t size; /* as it was sent: a capture may have kept less */
};
