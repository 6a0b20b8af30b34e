#include "pcapng.h"

#include <string.h>

enum interface_option { END = 0, NAME = 2, TIME_RESOLUTION = 9, TIME_OFFSET = 14 };

enum fc_found fc_pcapng_begin(struct fc_section *section, struct fc_input input,
                              struct fc_record *record)
{
    bool big = fc_read32(input.at + 8, true) == FC_PCAPNG_BYTE_ORDER;
    struct fc_block block;
    enum fc_found found = fc_pcapng_open(section, input, big, &block);
    if (found != FC_FOUND_OTHER)
        return found;
    if (block.body_size < 16 || fc_read16(block.body + 4, big) != 1)
        return fc_damage(section, "a section that is not pcapng version 1");
    fc_begin_section(section, FC_PCAPNG, big);
    record->size = block.body_size + FC_BLOCK_FRAME_SIZE;
    return FC_FOUND_OTHER;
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

static enum fc_found take_interface(struct fc_section *section, struct fc_block block)
{
    bool big = section->big_endian;
    if (block.body_size < 8)
        return fc_damage(section, "an interface block that is too short");
    if (section->interface_count == FC_MAX_INTERFACES)
        return fc_damage(section, "more than the limit of 1024 interfaces");
    struct fc_interface *interface = fc_add_interface(section, fc_read16(block.body, big));
    interface->snap_length = fc_read32(block.body + 4, big);
    for (u32 at = 8; at < block.body_size && fc_read16(block.body + at, big) != END;) {
        u32 size = fc_read16(block.body + at + 2, big);
        if (size > block.body_size - at - 4)
            return fc_damage(section, "an interface option that overruns its block");
        take_option(interface, fc_read16(block.body + at, big), block.body + at + 4, size);
        at += 4 + ((size + 3) & ~3u);
    }
    if (!interface->ticks_per_second)
        return fc_damage(section, "an interface with an impossible time resolution");
    return FC_FOUND_OTHER;
}

i64 fc_pcapng_scaled_time(const struct fc_interface *interface, u64 ticks)
{
    u64 rate = interface->ticks_per_second, rest = ticks % rate;
    i64 seconds;
    if (__builtin_add_overflow(ticks / rate, interface->offset_seconds, &seconds) || seconds < 0 ||
        seconds >= FC_LAST_SECOND)
        return FC_NO_TIME;
    while (rate > UINT64_MAX / FC_NANOSECONDS) {
        u64 base = rate % 10 ? 2 : 10;
        rate /= base;
        rest /= base;
    }
    return seconds * FC_NANOSECONDS + (i64)(rest * FC_NANOSECONDS / rate);
}

/* | wire length | packet ... , of the first interface and with no time. */
static enum fc_found take_simple_packet(struct fc_section *section, struct fc_block block,
                                        struct fc_record *record)
{
    if (block.body_size < 4)
        return fc_damage(section, "a packet that overruns its block");
    if (!section->interface_count)
        return fc_damage(section, "a packet of an interface that was never described");
    u32 wire_length = fc_read32(block.body, section->big_endian);
    u32 length = wire_length < block.body_size - 4 ? wire_length : block.body_size - 4;
    u32 snap_length = section->interfaces[0].snap_length;
    if (snap_length && snap_length < length)
        length = snap_length;
    *record = (struct fc_record){record->size, 0, block.body + 4, length, wire_length, FC_NO_TIME};
    return FC_FOUND_PACKET;
}

enum fc_found fc_pcapng_rare_block(struct fc_section *section, struct fc_input input,
                                   struct fc_record *record)
{
    if (fc_header_at(input.at))
        return FC_FOUND_HEADER;
    struct fc_block block;
    enum fc_found found = fc_pcapng_open(section, input, section->big_endian, &block);
    if (found != FC_FOUND_OTHER)
        return found;
    record->size = block.body_size + FC_BLOCK_FRAME_SIZE;
    switch (block.type) {
    case FC_BLOCK_OBSOLETE_PACKET:
        return fc_pcapng_packet(section, block, section->big_endian, record);
    case FC_BLOCK_SIMPLE_PACKET:
        return take_simple_packet(section, block, record);
    case FC_BLOCK_INTERFACE:
        return take_interface(section, block);
    case FC_PCAPNG_SECTION:
        return fc_damage(section, "a section with no byte-order mark");
    default:
        return FC_FOUND_OTHER;
    }
}
