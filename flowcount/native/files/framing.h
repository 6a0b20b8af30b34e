/* The base of the format readers: what they are given, and what they give back.
 *
 * A format has two functions. `begin` takes its header, and `next` looks at one record. Both say
 * in `record` how many bytes they used, and neither knows what becomes of a packet.
 */
#pragma once

#include "link_types.h"

#include <stddef.h>

#define FC_MAX_RECORD_SIZE (16u << 20)
#define FC_MAX_INTERFACES 1024u /* in one section of a file */
#define FC_MAX_NAME_SIZE 128u
#define FC_MIN_RECORD_SIZE 12u
#define FC_NO_TIME INT64_MIN
#define FC_NANOSECONDS 1000000000

#define FC_PCAP_MICROSECONDS 0xa1b2c3d4u
#define FC_PCAP_NANOSECONDS 0xa1b23c4du
#define FC_PCAP_MODIFIED 0xa1b2cd34u /* eight more bytes in each record's header */
#define FC_PCAPNG_SECTION 0x0a0d0d0au
#define FC_PCAPNG_BYTE_ORDER 0x1a2b3c4du

enum fc_format { FC_UNKNOWN, FC_PCAP, FC_PCAPNG, FC_IPFIX_FILE };

enum fc_found {
    FC_FOUND_PACKET,
    FC_FOUND_OTHER,  /* a record with no packet */
    FC_FOUND_HEADER, /* files joined with cat put one where a record is due */
    FC_FOUND_PART,   /* `needed` says how many bytes the record takes at least */
    FC_FOUND_DAMAGE, /* `fault` says what */
};

struct fc_interface {
    struct fc_link link;
    u32 snap_length;
    u64 ticks_per_second;
    i64 offset_seconds;
    u32 name_size;
    char name[FC_MAX_NAME_SIZE];
};

/* What the last file or section header said, and the interfaces described since. */
struct fc_section {
    enum fc_format format;
    bool big_endian;
    u32 record_header_size, nanoseconds_a_tick; /* pcap only */
    u64 headers; /* so far: file headers, sections and interface descriptions */
    size_t needed;
    const char *fault;
    u32 interface_count;
    struct fc_interface interfaces[FC_MAX_INTERFACES];
};

/* The bytes not yet taken. */
struct fc_input {
    const u8 *at, *end;
};

struct fc_record {
    u32 size;
    u32 interface;
    const u8 *packet;
    u32 length, wire_length;
    i64 time; /* nanoseconds since 1970, or FC_NO_TIME */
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

FC_INLINE bool fc_lacks(struct fc_section *section, struct fc_input input, size_t size)
{
    if (fc_likely((size_t)(input.end - input.at) >= size))
        return false;
    section->needed = size;
    return true;
}

FC_INLINE enum fc_found fc_damage(struct fc_section *section, const char *fault)
{
    section->fault = fault;
    return FC_FOUND_DAMAGE;
}

/* The format whose header starts here, if any. It reads FC_MIN_RECORD_SIZE bytes. */
enum fc_format fc_header_at(const u8 *at);

void fc_begin_section(struct fc_section *section, enum fc_format format, bool big_endian);
struct fc_interface *fc_add_interface(struct fc_section *section, u32 link_type);
