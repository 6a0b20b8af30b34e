/* An IPFIX file (RFC 5655): messages end to end, with no header of its own. */
#pragma once

#include "framing.h"

#define FC_IPFIX_HEADER_SIZE 16

FC_INLINE enum fc_found fc_ipfix_file_next(struct fc_section *section, struct fc_input input,
                                           struct fc_record *record)
{
    if (fc_lacks(section, input, FC_IPFIX_HEADER_SIZE))
        return FC_FOUND_PART;
    u32 size = fc_read16(input.at + 2, true);
    if (fc_read16(input.at, true) != 10 || size < FC_IPFIX_HEADER_SIZE)
        return fc_damage(section, "no IPFIX message where one should be");
    if (fc_lacks(section, input, size))
        return FC_FOUND_PART;
    i64 time = fc_read32(input.at + 4, true) * (i64)FC_NANOSECONDS;
    *record = (struct fc_record){size, 0, input.at, size, size, time};
    return FC_FOUND_PACKET;
}
