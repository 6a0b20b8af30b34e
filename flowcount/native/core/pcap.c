/* Classic pcap.
 *
 *     file     | magic | major, minor (16 bits each) | 8 unused | snap length | link type |
 *     record   | seconds | fraction | captured length | wire length | packet ...
 *
 * The magic gives the byte order, the fraction's unit and the size of a record's header.
 */
#include "framing.h"

#define FILE_HEADER_SIZE 24
#define RECORD_HEADER_SIZE 16
#define MAJOR_VERSION 2

#define MAGIC_MICROSECONDS 0xa1b2c3d4u
#define MAGIC_NANOSECONDS 0xa1b23c4du
#define MAGIC_MODIFIED 0xa1b2cd34u /* eight more bytes in each record's header */

static bool is_big_endian(const u8 *header)
{
    return header[0] == 0xa1;
}

/* A magic alone is not enough: one of them is also a second in January 2011. */
bool fc_is_pcap_header(const u8 *at)
{
    bool big = is_big_endian(at);
    u32 magic = fc_read32(at, big);
    return (magic == MAGIC_MICROSECONDS || magic == MAGIC_NANOSECONDS || magic == MAGIC_MODIFIED) &&
           fc_read16(at + 4, big) == MAJOR_VERSION && fc_read16(at + 6, big) <= 4;
}

enum fc_event fc_pcap_begin(struct fc_reader *reader, struct fc_input *input)
{
    if (fc_lacks(reader, input->at, input->end, FILE_HEADER_SIZE))
        return FC_NEED_BYTES;
    bool big = is_big_endian(input->at);
    u32 magic = fc_read32(input->at, big);
    fc_begin_section(reader, FC_PCAP, big);
    reader->pcap_record_header_size = RECORD_HEADER_SIZE + (magic == MAGIC_MODIFIED ? 8 : 0);
    /* The high bits of the link type tell of checksums. */
    struct fc_interface *only = fc_add_interface(reader, fc_read32(input->at + 20, big) & 0xffff);
    if (magic == MAGIC_NANOSECONDS)
        only->ticks_per_second = FC_NANOSECONDS;
    input->at += FILE_HEADER_SIZE;
    return FC_GO_ON;
}

/* A cheap test that all but a few records fail and every pcap file header passes. */
FC_INLINE bool may_be_header(const u8 *at)
{
    u32 version = fc_read32(at + 4, false);
    return fc_unlikely(!(version & 0xf8f8fdfd)) && version;
}

FC_INLINE enum fc_event take_records(struct fc_reader *reader, struct fc_input *input, bool big)
{
    const u32 header_size = reader->pcap_record_header_size;
    const i64 tick = FC_NANOSECONDS / (i64)reader->interfaces[0].ticks_per_second;
    struct fc_express express = FC_NO_EXPRESS;
    const u8 *start = input->at, *end = input->end;
    for (const u8 *at = start;; input->at = at) {
        if (fc_lacks(reader, at, end, header_size)) /* the rest may yet begin another file */
            return at == start ? FC_NEED_BYTES : FC_GO_ON;
        u32 length = fc_read32(at + 8, big), wire_length = fc_read32(at + 12, big);
        if (fc_unlikely(may_be_header(at) || length - 1 >= FC_MAX_RECORD_SIZE)) {
            if (fc_is_pcap_header(at) || fc_is_pcapng_header(at))
                return FC_GO_ON;
            if (length > FC_MAX_RECORD_SIZE)
                return fc_fail(reader, "a record longer than the limit of 16 MiB");
            if (!length && !wire_length && !fc_read32(at, big))
                return fc_fail(reader, "zeros where a record should be");
        }
        if (fc_lacks(reader, at, end, header_size + length))
            return FC_NEED_BYTES;
        i64 time = fc_read32(at, big) * (i64)FC_NANOSECONDS + fc_read32(at + 4, big) * tick;
        enum fc_event event =
            fc_deliver(reader, &express, 0, at + header_size, length, wire_length, time);
        if (event != FC_GO_ON)
            return event;
        at += header_size + length;
    }
}

enum fc_event fc_pcap_records(struct fc_reader *reader, struct fc_input *input)
{
    return reader->big_endian ? take_records(reader, input, true)
                              : take_records(reader, input, false);
}
