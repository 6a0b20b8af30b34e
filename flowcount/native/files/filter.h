/* A compiled tcpdump filter, with libpcap's own interpreter to run it. See capture/filter.py. */
#pragma once

#include "../packet/bytes.h"

typedef unsigned (*fc_interpreter)(const void *program, const u8 *packet, unsigned wire_length,
                                   unsigned captured_length);

struct fc_filter {
    fc_interpreter run; /* NULL lets everything pass */
    const void *program;
};

FC_INLINE bool fc_passes(const struct fc_filter *filter, const struct fc_cursor *packet,
                         u32 wire_length)
{
    return !filter->run || filter->run(filter->program, packet->data, wire_length, packet->length);
}
