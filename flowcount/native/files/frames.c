#include "frames.h"

#include <string.h>

#define UNTAGGED_SIZE 256
#define SMALLEST_SUBFRAME (FC_ETHERNET_SIZE + 8) /* or what is left is the frame's checksum */

static bool holds_ip(struct fc_cursor frame, u32 link_type)
{
    u32 layer = fc_enter_link(&frame, (struct fc_link){link_type, false});
    layer = fc_find_ip(&frame, layer);
    return layer == FC_LAYER_IPV4 ? fc_looks_like_ipv4(&frame)
                                  : layer == FC_LAYER_IPV6 && fc_looks_like_ipv6(&frame);
}

void fc_note_likeness(struct fc_tally *tally, struct fc_cursor frame, u32 labelled)
{
    static const u32 usual[] = {FC_LINK_ethernet, FC_LINK_raw, FC_LINK_wifi,
                                FC_LINK_radiotap, FC_LINK_sll, FC_LINK_sll2};
    for (size_t i = 0; i < sizeof usual / sizeof *usual; i++)
        if (usual[i] != labelled && holds_ip(frame, usual[i]))
            return fc_note_clue(tally, FC_CLUE_LIKENESS + usual[i]);
}

/* Each has two addresses, a length and a packet, and is padded to four bytes. */
static void count_subframes(struct fc_batch *batch, struct fc_cursor frame)
{
    do {
        u16 length = 0;
        fc_peek(&frame, FC_ETHERNET_SIZE - 2, &length, sizeof length);
        u32 size = FC_ETHERNET_SIZE + fc_be(16, length);
        struct fc_cursor packet = frame;
        if (length && frame.at + size < frame.length)
            packet.length = frame.at + size;
        fc_batch_add(batch, packet, FC_LAYER_SUBFRAMES);
        frame.at = length ? frame.at + ((size + 3) & ~3u) : frame.length;
    } while (frame.at + SMALLEST_SUBFRAME <= frame.length);
}

void fc_count_frame(struct fc_batch *batch, struct fc_cursor frame, struct fc_link link)
{
    struct fc_cursor packet = frame;
    u32 layer = fc_enter_link(&packet, link);
    if (layer == FC_LAYER_SUBFRAMES)
        count_subframes(batch, packet);
    else if (!fc_batch_add(batch, packet, layer))
        fc_note_likeness(batch->tally, frame, link.type);
}

void fc_note_excluded(struct fc_tally *tally, const struct fc_filter *filter,
                      struct fc_cursor frame, u32 wire_length)
{
    u32 tag = fc_parse_typed(&frame, FC_ETHERNET_SIZE);
    if (fc_ends_walk(tag))
        return;
    u32 layer = fc_find_ip(&frame, tag);
    if ((layer != FC_LAYER_IPV4 && layer != FC_LAYER_IPV6) || frame.at > frame.length)
        return;
    u8 bytes[FC_ETHERNET_SIZE + UNTAGGED_SIZE];
    u32 size = frame.length - frame.at < UNTAGGED_SIZE ? frame.length - frame.at : UNTAGGED_SIZE;
    u16 type = fc_be(16, (u16)layer);
    memcpy(bytes, frame.data, FC_ETHERNET_SIZE);
    memcpy(bytes + FC_ETHERNET_SIZE - sizeof type, &type, sizeof type);
    memcpy(bytes + FC_ETHERNET_SIZE, frame.data + frame.at, size);
    if (fc_passes(filter, &(struct fc_cursor){bytes, FC_ETHERNET_SIZE + size, 0}, wire_length))
        fc_note_clue(tally, FC_CLUE_HIDDEN_BY + tag);
}
