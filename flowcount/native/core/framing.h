/* What reader.c, pcap.c and pcapng.c share. */
#pragma once

#include "reader.h"

/* The bytes not yet taken. */
struct fc_input {
    const u8 *at, *end;
};

FC_INLINE u32 fc_read32(const u8 *at, bool big_endian)
{
    u32 word;
    __builtin_memcpy(&word, at, sizeof word);
    return big_endian ? fc_be(32, word) : fc_le(32, word);
}

FC_INLINE u16 fc_read16(const u8 *at, bool big_endian)
{
    return (u16)(big_endian ? at[0] << 8 | at[1] : at[1] << 8 | at[0]);
}

FC_INLINE bool fc_lacks(struct fc_reader *reader, const u8 *at, const u8 *end, size_t size)
{
    if (fc_likely((size_t)(end - at) >= size))
        return false;
    reader->needed = size;
    return true;
}

FC_INLINE enum fc_event fc_fail(struct fc_reader *reader, const char *fault)
{
    reader->fault = fault;
    return FC_DAMAGED;
}

/* Files joined with cat put a new header where a record is due. Both tests read 12 bytes. */
bool fc_is_pcap_header(const u8 *at);
bool fc_is_pcapng_header(const u8 *at);

/* Take a file or section header. */
enum fc_event fc_pcap_begin(struct fc_reader *reader, struct fc_input *input);
enum fc_event fc_pcapng_begin(struct fc_reader *reader, struct fc_input *input);

/* Take records until an event, or until what may be a header (FC_GO_ON). */
enum fc_event fc_pcap_records(struct fc_reader *reader, struct fc_input *input);
enum fc_event fc_pcapng_blocks(struct fc_reader *reader, struct fc_input *input);

void fc_begin_section(struct fc_reader *reader, enum fc_format format, bool big_endian);
struct fc_interface *fc_add_interface(struct fc_reader *reader, u32 link_type);
enum fc_event fc_count_packet(struct fc_reader *reader, u32 interface, struct fc_packet packet);

/* Packets of this interface, in this span of time, need none of fc_count_packet's checks. */
struct fc_express {
    u32 interface;
    u64 since, span;
};

#define FC_NO_EXPRESS ((struct fc_express){0, 0, 0})
#define FC_PREFETCH_DISTANCE 1024 /* each record's length must be read to find the next record */

/* The express lane for the packets that follow one that was just counted. */
struct fc_express fc_express_after(const struct fc_reader *reader, u32 interface);

FC_INLINE enum fc_event fc_deliver(struct fc_reader *reader, struct fc_express *express,
                                   u32 interface, const u8 *data, u32 length, u32 wire_length,
                                   i64 time)
{
    __builtin_prefetch((const void *)((uintptr_t)data + FC_PREFETCH_DISTANCE));
    if (fc_likely(interface == express->interface && (u64)time - express->since < express->span)) {
        reader->last_time = time > reader->last_time ? time : reader->last_time;
        fc_batch_add_ethernet(&reader->batch, data, length);
        return FC_GO_ON;
    }
    struct fc_packet packet = {{data, length, 0}, wire_length, time};
    enum fc_event event = fc_count_packet(reader, interface, packet);
    *express = fc_express_after(reader, interface);
    return event;
}
