/* Classic pcap.
 *
 *     file     | magic | major, minor (16 bits each) | 8 unused | snap length | link type |
 *     record   | seconds | fraction | captured length | wire length | packet ...
 *
 * The magic gives the byte order, the fraction's unit and the size of a record's header.
 */
#pragma once

#include "framing.h"

#define FC_PCAP_FILE_HEADER_SIZE 24
#define FC_PCAP_RECORD_HEADER_SIZE 16

FC_INLINE enum fc_found fc_pcap_begin(struct fc_section *section, struct fc_input input,
                                      struct fc_record *record)
{
    if (fc_lacks(section, input, record->size = FC_PCAP_FILE_HEADER_SIZE))
        return FC_FOUND_PART;
    bool big = input.at[0] == FC_PCAP_MICROSECONDS >> 24;
    u32 magic = fc_read32(input.at, big);
    fc_begin_section(section, FC_PCAP, big);
    section->record_header_size = FC_PCAP_RECORD_HEADER_SIZE + (magic == FC_PCAP_MODIFIED ? 8 : 0);
    section->nanoseconds_a_tick = magic == FC_PCAP_NANOSECONDS ? 1 : 1000;
    /* The high bits of the link type tell of checksums. */
    fc_add_interface(section, fc_read32(input.at + 20, big) & 0xffff);
    return FC_FOUND_OTHER;
}

/* A cheap test that all but a few records fail and every pcap file header passes. */
FC_INLINE bool fc_may_be_pcap_header(const u8 *at)
{
    u32 version = fc_read32(at + 4, false);
    return fc_unlikely(!(version & 0xf8f8fdfd)) && version;
}

FC_INLINE enum fc_found fc_pcap_next(struct fc_section *section, struct fc_input input, bool big,
                                     struct fc_record *record)
{
    const u8 *at = input.at;
    u32 header_size = section->record_header_size;
    if (fc_lacks(section, input, header_size)) /* what there is may yet begin another file */
        return !fc_lacks(section, input, FC_MIN_RECORD_SIZE) && fc_header_at(at) ? FC_FOUND_HEADER
                                                                                 : FC_FOUND_PART;
    u32 length = fc_read32(at + 8, big), wire_length = fc_read32(at + 12, big);
    if (fc_unlikely(fc_may_be_pcap_header(at) || length - 1 >= FC_MAX_RECORD_SIZE)) {
        if (fc_header_at(at))
            return FC_FOUND_HEADER;
        if (length > FC_MAX_RECORD_SIZE)
            return fc_damage(section, "a record longer than the limit of 16 MiB");
        if (!length && !wire_length && !fc_read32(at, big))
            return fc_damage(section, "zeros where a record should be");
    }
    if (fc_lacks(section, input, header_size + length))
        return FC_FOUND_PART;
    i64 time = fc_read32(at, big) * (i64)FC_NANOSECONDS +
               fc_read32(at + 4, big) * (i64)section->nanoseconds_a_tick;
    *record =
        (struct fc_record){header_size + length, 0, at + header_size, length, wire_length, time};
    return FC_FOUND_PACKET;
}
