/* pcapng.
 *
 *     block    | type | total length | body, padded to 4 bytes | total length |
 *
 * Each section has its own byte order and interfaces, and each interface its own link type and
 * clock. Blocks that hold neither packets nor interfaces are skipped. The usual packet block is
 * read here, in line, and the others in pcapng.c.
 */
#pragma once

#include "framing.h"

#define FC_BLOCK_FRAME_SIZE 12      /* the type and both lengths */
#define FC_LAST_SECOND 9000000000LL /* in 2255; nanoseconds overflow soon after */

enum fc_block_type {
    FC_BLOCK_INTERFACE = 1,
    FC_BLOCK_OBSOLETE_PACKET = 2,
    FC_BLOCK_SIMPLE_PACKET = 3,
    FC_BLOCK_ENHANCED_PACKET = 6,
};

struct fc_block {
    u32 type, body_size;
    const u8 *body;
};

enum fc_found fc_pcapng_begin(struct fc_section *section, struct fc_input input,
                              struct fc_record *record);

enum fc_found fc_pcapng_rare_block(struct fc_section *section, struct fc_input input,
                                   struct fc_record *record);

/* FC_NO_TIME for a time before 1970 or after FC_LAST_SECOND. */
i64 fc_pcapng_scaled_time(const struct fc_interface *interface, u64 ticks);

/* FC_FOUND_OTHER if the block is whole and sound. */
FC_INLINE enum fc_found fc_pcapng_open(struct fc_section *section, struct fc_input input, bool big,
                                       struct fc_block *block)
{
    u32 size = fc_read32(input.at + 4, big);
    if (size < FC_BLOCK_FRAME_SIZE || size % 4)
        return fc_damage(section, "a block with an impossible length");
    if (size > FC_MAX_RECORD_SIZE)
        return fc_damage(section, "a block longer than the limit of 16 MiB");
    if (fc_lacks(section, input, size))
        return FC_FOUND_PART;
    if (fc_read32(input.at + size - 4, big) != size)
        return fc_damage(section, "a block whose two lengths differ");
    *block = (struct fc_block){fc_read32(input.at, big), size - FC_BLOCK_FRAME_SIZE, input.at + 8};
    return FC_FOUND_OTHER;
}

/* The two usual clocks need no division. */
FC_INLINE i64 fc_pcapng_time(const struct fc_interface *interface, u64 ticks)
{
    u64 rate = interface->offset_seconds ? 0 : interface->ticks_per_second;
    if (rate == 1000000 && ticks < FC_LAST_SECOND * 1000000)
        return (i64)ticks * 1000;
    if (rate == FC_NANOSECONDS && ticks < FC_LAST_SECOND * FC_NANOSECONDS)
        return (i64)ticks;
    return fc_pcapng_scaled_time(interface, ticks);
}

/* | interface | time, high and low | captured length | wire length | packet ... */
FC_INLINE enum fc_found fc_pcapng_packet(struct fc_section *section, struct fc_block block,
                                         bool big, struct fc_record *record)
{
    const u8 *at = block.body;
    if (block.body_size < 20 || fc_read32(at + 12, big) > block.body_size - 20)
        return fc_damage(section, "a packet that overruns its block");
    u32 interface =
        block.type == FC_BLOCK_OBSOLETE_PACKET ? fc_read16(at, big) : fc_read32(at, big);
    if (interface >= section->interface_count)
        return fc_damage(section, "a packet of an interface that was never described");
    u64 ticks = (u64)fc_read32(at + 4, big) << 32 | fc_read32(at + 8, big);
    *record = (struct fc_record){
        .size = block.body_size + FC_BLOCK_FRAME_SIZE,
        .interface = interface,
        .packet = at + 20,
        .length = fc_read32(at + 12, big),
        .wire_length = fc_read32(at + 16, big),
        .time = fc_pcapng_time(&section->interfaces[interface], ticks),
    };
    return FC_FOUND_PACKET;
}

FC_INLINE enum fc_found fc_pcapng_next(struct fc_section *section, struct fc_input input, bool big,
                                       struct fc_record *record)
{
    if (fc_lacks(section, input, FC_BLOCK_FRAME_SIZE))
        return FC_FOUND_PART;
    if (fc_unlikely(fc_read32(input.at, big) != FC_BLOCK_ENHANCED_PACKET)) {
        struct fc_record rare = {0}; /* so that the caller's can stay in registers */
        enum fc_found found = fc_pcapng_rare_block(section, input, &rare);
        *record = rare;
        return found;
    }
    struct fc_block block;
    enum fc_found found = fc_pcapng_open(section, input, big, &block);
    return found == FC_FOUND_OTHER ? fc_pcapng_packet(section, block, big, record) : found;
}
