/* Telling what a header is where nothing names it. */
#pragma once

#include "flow.h"

#define FC_MAX_IPV4_WORDS 15

/* An EtherType that is common, with the byte that must follow it. */
FC_INLINE bool fc_looks_like_ethernet(const struct fc_cursor *cursor, u32 ahead)
{
    u8 bytes[3];
    if (!fc_peek(cursor, ahead + 12, bytes, sizeof bytes))
        return false;
    switch (bytes[0] << 8 | bytes[1]) {
    case 0x0800:
        return bytes[2] >> 4 == 4;
    case 0x86dd:
        return bytes[2] >> 4 == 6;
    case 0x0806:
        return bytes[2] == 0;
    case 0x8864:
        return bytes[2] == 0x11;
    case 0x8100:
    case 0x88a8:
    case 0x9100:
    case 0x8847:
    case 0x8809:
    case 0x88cc:
        return true;
    default:
        return false;
    }
}

FC_INLINE bool fc_looks_like_ipv4(const struct fc_cursor *cursor)
{
    u32 words[5];
    if (!fc_peek(cursor, 0, words, sizeof words))
        return false;
    u32 first = (u8)fc_le(32, words[0]);
    if (first < 0x45 || first > 0x4f)
        return false;
    u64 sum = (u64)words[0] + words[1] + words[2] + words[3] + words[4];
    FC_UNROLL_IN_KERNEL
    for (u32 word = 5; word < FC_MAX_IPV4_WORDS; word++) {
        u32 option = 0;
        if (word < (first & 0x0f))
            fc_peek(cursor, 4 * word, &option, sizeof option);
        sum += option;
    }
    return sum % 0xffff == 0; /* the checksum is right */
}

/* Global, local, multicast or unspecified. */
FC_INLINE bool fc_may_begin_ipv6_address(u8 first)
{
    return first >> 5 == 1 || (u8)(first + 4) <= 4;
}

FC_INLINE bool fc_ends_at(const struct fc_cursor *cursor, u32 size)
{
    u8 byte;
    return fc_peek(cursor, size - 1, &byte, 1) && !fc_peek(cursor, size, &byte, 1);
}

/* Its length is just right; or, since it may be cut, the rest of its header makes sense. */
FC_INLINE bool fc_looks_like_ipv6(const struct fc_cursor *cursor)
{
    u8 bytes[25];
    if (!fc_peek(cursor, 0, bytes, sizeof bytes) || bytes[0] >> 4 != 6)
        return false;
    u8 next = bytes[6], hop_limit = bytes[7];
    bool usual = next == FC_IP_TCP || next == FC_IP_UDP || next == FC_IP_ICMPV6;
    if (!usual && fc_looks_like_ethernet(cursor, 0))
        return false;
    if (hop_limit && fc_may_begin_ipv6_address(bytes[8]) && fc_may_begin_ipv6_address(bytes[24]))
        return true;
    return fc_ends_at(cursor, 40 + ((u32)bytes[4] << 8 | bytes[5]));
}
