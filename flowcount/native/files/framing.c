#include "framing.h"

/* A magic alone is not enough: one of them is also a second in January 2011. */
static bool is_pcap(const u8 *at, bool big)
{
    u32 magic = fc_read32(at, big);
    return (magic == FC_PCAP_MICROSECONDS || magic == FC_PCAP_NANOSECONDS ||
            magic == FC_PCAP_MODIFIED) &&
           fc_read16(at + 4, big) == 2 && fc_read16(at + 6, big) <= 4;
}

static bool is_pcapng(const u8 *at, bool big)
{
    return fc_read32(at, big) == FC_PCAPNG_SECTION &&
           fc_read32(at + 8, big) == FC_PCAPNG_BYTE_ORDER;
}

enum fc_format fc_header_at(const u8 *at)
{
    if (is_pcap(at, false) || is_pcap(at, true))
        return FC_PCAP;
    return is_pcapng(at, false) || is_pcapng(at, true) ? FC_PCAPNG : FC_UNKNOWN;
}

void fc_begin_section(struct fc_section *section, enum fc_format format, bool big_endian)
{
    section->format = format;
    section->big_endian = big_endian;
    section->interface_count = 0;
    section->headers++;
}

struct fc_interface *fc_add_interface(struct fc_section *section, u32 link_type)
{
    struct fc_interface *interface = &section->interfaces[section->interface_count++];
    *interface = (struct fc_interface){
        .link = {link_type, section->big_endian},
        .ticks_per_second = 1000000,
    };
    section->headers++;
    return interface;
}
