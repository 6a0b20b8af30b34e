/* pcapng.
 *
 *     block    | type | total length | body, padded to 4 bytes | total length |
 *
 * Each section has its own byte order and interfaces, and each interface its own link type and
 * clock. Blocks that hold neither packets nor interfaces are skipped.
 */
#include "framing.h"

#include <string.h>

#define BYTE_ORDER_MAGIC 0x1a2b3c4du
#define FRAME_SIZE 12            /* the type and both lengths */
#define LAST_SECOND 9000000000LL /* in 2255; nanoseconds overflow soon after */

enum block_type {
    INTERFACE = 1,
    OBSOLETE_PACKET = 2,
    SIMPLE_PACKET = 3,
    ENHANCED_PACKET = 6,
    SECTION = 0x0a0d0d0a,
};

enum interface_option { END = 0, NAME = 2, TIME_RESOLUTION = 9, TIME_OFFSET = 14 };

struct body {
    const u8 *at;
    u32 size;
};

bool fc_is_pcapng_header(const u8 *at)
{
    return fc_read32(at, false) == SECTION && (fc_read32(at + 8, false) == BYTE_ORDER_MAGIC ||
                                               fc_read32(at + 8, true) == BYTE_ORDER_MAGIC);
}

FC_INLINE enum fc_event open_block(struct fc_reader *reader, const u8 *at, const u8 *end, bool big,
                                   struct body *body)
{
    u32 size = fc_read32(at + 4, big);
    if (size < FRAME_SIZE || size % 4)
        return fc_fail(reader, "a block with an impossible length");
    if (size > FC_MAX_RECORD_SIZE)
        return fc_fail(reader, "a block longer than the limit of 16 MiB");
    if (fc_lacks(reader, at, end, size))
        return FC_NEED_BYTES;
    if (fc_read32(at + size - 4, big) != size)
        return fc_fail(reader, "a block whose two lengths differ");
    *body = (struct body){at + 8, size - FRAME_SIZE};
    return FC_GO_ON;
}

enum fc_event fc_pcapng_begin(struct fc_reader *reader, struct fc_input *input)
{
    bool big = fc_read32(input->at + 8, true) == BYTE_ORDER_MAGIC;
    struct body body;
    enum fc_event event = open_block(reader, input->at, input->end, big, &body);
    if (event != FC_GO_ON)
        return event;
    if (body.size < 16 || fc_read16(body.at + 4, big) != 1)
        return fc_fail(reader, "a section that is not pcapng version 1");
    fc_begin_section(reader, FC_PCAPNG, big);
    input->at += body.size + FRAME_SIZE;
    return FC_GO_ON;
}

/* A power of two if the top bit is set, else of ten. 0 if it does not fit 64 bits. */
static u64 ticks_per_second(u8 resolution)
{
    u64 ticks = 1;
    for (int power = resolution & 0x7f; power > 0; power--)
        if (__builtin_mul_overflow(ticks, resolution & 0x80 ? 2u : 10u, &ticks))
            return 0;
    return ticks;
}

static void take_option(struct fc_interface *interface, u16 code, const u8 *value, u32 size)
{
    bool big = interface->link.big_endian;
    if (code == NAME) {
        interface->name_size = size < FC_MAX_NAME_SIZE ? size : FC_MAX_NAME_SIZE;
        memcpy(interface->name, value, interface->name_size);
    } else if (code == TIME_RESOLUTION && size == 1) {
        interface->ticks_per_second = ticks_per_second(*value);
    } else if (code == TIME_OFFSET && size == 8) {
        u64 high = fc_read32(value + (big ? 0 : 4), big);
        interface->offset_seconds = (i64)(high << 32 | fc_read32(value + (big ? 4 : 0), big));
    }
}

static enum fc_event take_interface(struct fc_reader *reader, struct body body)
{
    bool big = reader->big_endian;
    if (body.size < 8)
        return fc_fail(reader, "an interface block that is too short");
    if (reader->interface_count == FC_MAX_INTERFACES)
        return fc_fail(reader, "more than the limit of 1024 interfaces");
    struct fc_interface *interface = fc_add_interface(reader, fc_read16(body.at, big));
    interface->snap_length = fc_read32(body.at + 4, big);
    for (u32 at = 8; at < body.size && fc_read16(body.at + at, big) != END;) {
        u32 size = fc_read16(body.at + at + 2, big);
        if (size > body.size - at - 4)
            return fc_fail(reader, "an interface option that overruns its block");
        take_option(interface, fc_read16(body.at + at, big), body.at + at + 4, size);
        at += 4 + ((size + 3) & ~3u);
    }
    if (!interface->ticks_per_second)
        return fc_fail(reader, "an interface with an impossible time resolution");
    return FC_GO_ON;
}

/* FC_NO_TIME for a time before 1970 or after LAST_SECOND. */
static i64 scaled_time(const struct fc_interface *interface, u64 ticks)
{
    u64 rate = interface->ticks_per_second, rest = ticks % rate;
    i64 seconds;
    if (__builtin_add_overflow(ticks / rate, interface->offset_seconds, &seconds) || seconds < 0 ||
        seconds >= LAST_SECOND)
        return FC_NO_TIME;
    while (rate > UINT64_MAX / FC_NANOSECONDS) {
        u64 base = rate % 10 ? 2 : 10;
        rate /= base;
        rest /= base;
    }
    return seconds * FC_NANOSECONDS + (i64)(rest * FC_NANOSECONDS / rate);
}

/* The two usual clocks need no division. */
FC_INLINE i64 time_of(const struct fc_interface *interface, u64 ticks)
{
    u64 rate = interface->offset_seconds ? 0 : interface->ticks_per_second;
    if (rate == 1000000 && ticks < LAST_SECOND * 1000000)
        return (i64)ticks * 1000;
    if (rate == FC_NANOSECONDS && ticks < LAST_SECOND * FC_NANOSECONDS)
        return (i64)ticks;
    return scaled_time(interface, ticks);
}

/* | interface | time, high and low | captured length | wire length | packet ... */
FC_INLINE enum fc_event take_packet(struct fc_reader *reader, struct fc_express *express, u32 type,
                                    struct body body, bool big)
{
    if (body.size < 20 || fc_read32(body.at + 12, big) > body.size - 20)
        return fc_fail(reader, "a packet that overruns its block");
    u32 interface = type == OBSOLETE_PACKET ? fc_read16(body.at, big) : fc_read32(body.at, big);
    if (interface >= reader->interface_count)
        return fc_fail(reader, "a packet of an interface that was never described");
    u64 ticks = (u64)fc_read32(body.at + 4, big) << 32 | fc_read32(body.at + 8, big);
    return fc_deliver(reader, express, interface, body.at + 20, fc_read32(body.at + 12, big),
                      fc_read32(body.at + 16, big), time_of(&reader->interfaces[interface], ticks));
}

/* | wire length | packet ... , of the first interface and with no time. */
static enum fc_event take_simple_packet(struct fc_reader *reader, struct body body)
{
    if (body.size < 4)
        return fc_fail(reader, "a packet that overruns its block");
    if (!reader->interface_count)
        return fc_fail(reader, "a packet of an interface that was never described");
    u32 wire_length = fc_read32(body.at, reader->big_endian);
    u32 length = wire_length < body.size - 4 ? wire_length : body.size - 4;
    u32 snap_length = reader->interfaces[0].snap_length;
    if (snap_length && snap_length < length)
        length = snap_length;
    struct fc_packet packet = {{body.at + 4, length, 0}, wire_length, FC_NO_TIME};
    return fc_count_packet(reader, 0, packet);
}

FC_INLINE enum fc_event take_blocks(struct fc_reader *reader, struct fc_input *input, bool big)
{
    struct fc_express express = FC_NO_EXPRESS;
    const u8 *end = input->end;
    for (const u8 *at = input->at;; input->at = at) {
        if (fc_lacks(reader, at, end, FRAME_SIZE))
            return FC_NEED_BYTES;
        u32 type = fc_read32(at, big);
        if (type != ENHANCED_PACKET && (fc_is_pcapng_header(at) || fc_is_pcap_header(at)))
            return FC_GO_ON;
        struct body body;
        enum fc_event event = open_block(reader, at, end, big, &body);
        if (event != FC_GO_ON)
            return event;
        if (fc_likely(type == ENHANCED_PACKET || type == OBSOLETE_PACKET)) {
            event = take_packet(reader, &express, type, body, big);
        } else if (type == SIMPLE_PACKET) {
            event = take_simple_packet(reader, body);
            express = FC_NO_EXPRESS;
        } else if (type == INTERFACE) {
            event = take_interface(reader, body);
        } else if (type == SECTION) {
            event = fc_fail(reader, "a section with no byte-order mark");
        }
        if (event != FC_GO_ON)
            return event;
        at += body.size + FRAME_SIZE;
    }
}

enum fc_event fc_pcapng_blocks(struct fc_reader *reader, struct fc_input *input)
{
    return reader->big_endian ? take_blocks(reader, input, true)
                              : take_blocks(reader, input, false);
}
