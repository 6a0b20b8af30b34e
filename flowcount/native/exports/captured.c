#include "captured.h"

/* An IP packet's share of a UDP datagram, or a TCP segment. */
struct piece {
    struct fc_fragment_key key;
    u32 offset;
    bool more;
    struct fc_wire bytes;
    size_t size; /* as it was sent */
    bool is_tcp;
};

static bool read_ipv4(struct fc_wire ip, struct piece *piece)
{
    const u8 *at = ip.at;
    if (ip.left < 20 || at[0] < 0x45 || at[0] > 0x4f || (at[9] != FC_IP_UDP && at[9] != FC_IP_TCP))
        return false;
    u32 header_size = (at[0] & 0x0fu) * 4, size = (u32)fc_number_at(at + 2, 2);
    u32 fragment = (u32)fc_number_at(at + 6, 2);
    fc_wire_cut(&ip, header_size);
    *piece = (struct piece){
        {fc_host_at(at + 12, 4), fc_host_at(at + 16, 4), (u32)fc_number_at(at + 4, 2)},
        (fragment & FC_IPV4_OFFSET_MASK) * 8,
        fragment >> 13 & 1,
        ip,
        size > header_size ? size - header_size : ip.left, /* offload leaves it 0 */
        at[9] == FC_IP_TCP,
    };
    return true;
}

static bool read_ipv6(struct fc_wire ip, struct piece *piece)
{
    const u8 *at = fc_wire_cut(&ip, 40).at;
    if (ip.overrun)
        return false;
    *piece = (struct piece){.key = {fc_host_at(at + 8, 16), fc_host_at(at + 24, 16), 0}};
    size_t size = fc_number_at(at + 4, 2), before = ip.left;
    u8 next = at[6];
    for (int i = 0; i < FC_MAX_IPV6_EXTENSIONS && fc_is_ipv6_extension(next) && !piece->offset;
         i++) {
        bool is_fragment = next == FC_IP_FRAGMENT;
        next = (u8)fc_wire_number(&ip, 1);
        u32 units = fc_wire_number(&ip, 1), fragment = fc_wire_number(&ip, 2),
            id = fc_wire_number(&ip, 4);
        if (is_fragment) {
            piece->key.id = id;
            piece->offset = fragment & FC_IPV6_OFFSET_MASK;
            piece->more = fragment & 1;
        } else {
            fc_wire_cut(&ip, 8 * units);
        }
    }
    piece->bytes = ip;
    piece->size = size > before - ip.left ? size - (before - ip.left) : ip.left;
    piece->is_tcp = next == FC_IP_TCP;
    return (next == FC_IP_UDP || piece->is_tcp) && !ip.overrun;
}

static bool read_piece(struct fc_cursor cursor, u32 layer, struct piece *piece)
{
    layer = fc_find_ip(&cursor, layer);
    struct fc_wire ip = {cursor.data, cursor.length, false};
    fc_wire_cut(&ip, cursor.at);
    return layer == FC_LAYER_IPV4 ? read_ipv4(ip, piece)
                                  : layer == FC_LAYER_IPV6 && read_ipv6(ip, piece);
}

/* `udp` may be only the start of it. */
static struct fc_datagram datagram_in(struct fc_host sender, struct fc_wire udp)
{
    u16 port = (u16)(fc_wire_number(&udp, 4) >> 16);
    size_t size = fc_wire_number(&udp, 4) >> 16;
    size = size < FC_UDP_HEADER_SIZE ? udp.left : size - FC_UDP_HEADER_SIZE;
    return (struct fc_datagram){sender, port, fc_wire_cut(&udp, size < udp.left ? size : udp.left),
                                size};
}

static void give_up(struct fc_decoder *decoder, struct fc_reassembly *reassembly)
{
    struct fc_datagram datagram = datagram_in(
        reassembly->key.src, (struct fc_wire){reassembly->bytes, 8 * reassembly->blocks, false});
    if (reassembly->begun && fc_is_export(&datagram))
        fc_skip_datagram(decoder, datagram.sender, FC_SKIP_FRAGMENT);
    reassembly->begun = 0;
}

void fc_captured_end(struct fc_decoder *decoder, struct fc_captured *captured)
{
    for (int i = 0; i < FC_MAX_REASSEMBLIES; i++)
        give_up(decoder, &captured->reassemblies[i]);
}

static struct fc_reassembly *reassembly_for(struct fc_decoder *decoder,
                                            struct fc_captured *captured,
                                            const struct fc_fragment_key *key)
{
    struct fc_reassembly *oldest = captured->reassemblies;
    for (struct fc_reassembly *each = oldest; each < captured->reassemblies + FC_MAX_REASSEMBLIES;
         each++) {
        if (each->begun && decoder->now - each->begun_at + FC_FRAGMENT_LIFE > 2 * FC_FRAGMENT_LIFE)
            give_up(decoder, each);
        if (each->begun && !memcmp(&each->key, key, sizeof *key))
            return each;
        oldest = each->begun < oldest->begun ? each : oldest;
    }
    give_up(decoder, oldest);
    memset(oldest, 0, offsetof(struct fc_reassembly, bytes));
    oldest->key = *key;
    oldest->begun_at = decoder->now;
    oldest->begun = ++captured->clock;
    return oldest;
}

/* True once it is whole. */
static bool add_fragment(struct fc_reassembly *reassembly, const struct piece *piece)
{
    bool cut = piece->bytes.left < piece->size;
    size_t size = cut ? piece->bytes.left : piece->size, end = piece->offset + size;
    if (end > FC_MAX_DATAGRAM)
        return false;
    memcpy(reassembly->bytes + piece->offset, piece->bytes.at, size);
    if (!piece->more && !cut) {
        reassembly->size = (u32)end;
        end += 7;
    }
    for (size_t block = piece->offset / 8; block < end / 8; block++)
        reassembly->have[block / 64] |= 1ULL << block % 64;
    for (u32 *block = &reassembly->blocks;
         *block < FC_MAX_DATAGRAM / 8 && reassembly->have[*block / 64] >> *block % 64 & 1;)
        ++*block;
    return reassembly->size && 8 * reassembly->blocks >= reassembly->size;
}

/* An exporter's other traffic often starts with the small numbers of the old versions. */
static bool is_usual_version(struct fc_wire bytes)
{
    u32 first = fc_wire_number(&bytes, 2);
    return first ? first == 5 || first == 9 || first == 10 : fc_wire_number(&bytes, 2) == 5;
}

/* Whether the sets of this IPFIX message fill it exactly, which other traffic hardly ever does. */
static bool is_whole_message(struct fc_wire message)
{
    fc_wire_cut(&message, 16);
    while (message.left) {
        u32 id = fc_wire_number(&message, 2);
        fc_wire_cut(&message, fc_wire_number(&message, 2) - 4);
        if (id - 2 >= 2 && id < FC_FIRST_TEMPLATE_ID)
            return false;
    }
    return !message.overrun;
}

/* Streams are not put together: whole messages at a segment's start count, and the rest is named.
 */
static void decode_segment(struct fc_decoder *decoder, struct fc_batch *batch, struct piece piece)
{
    enum { DAY = 86400 };
    struct fc_wire rest = piece.bytes;
    rest.left = piece.size < rest.left ? piece.size : rest.left;
    if (piece.offset || rest.left < 20)
        return;
    struct fc_datagram message = {.sender = piece.key.src, .port = (u16)fc_number_at(rest.at, 2)};
    fc_wire_cut(&rest, (rest.at[12] >> 4) * 4u);
    bool is_ipfix = false;
    while (rest.left >= 20 && fc_claimed_export(rest) == FC_IPFIX) {
        message.size = fc_number_at(rest.at + 2, 2);
        message.bytes =
            (struct fc_wire){rest.at, message.size < rest.left ? message.size : rest.left, false};
        if (message.size < 20 || !fc_is_export(&message))
            break;
        if (message.size > rest.left || !is_whole_message(message.bytes)) {
            is_ipfix |= (u32)fc_number_at(rest.at + 4, 4) - decoder->now + DAY < 2 * DAY;
            break;
        }
        is_ipfix = true;
        fc_decode(decoder, batch, &message);
        fc_wire_cut(&rest, message.size);
    }
    if (batch && is_ipfix && (rest.left || piece.bytes.left < piece.size))
        fc_skip_datagram(decoder, message.sender, FC_SKIP_UNSUPPORTED);
}

void fc_decode_packet(struct fc_decoder *decoder, struct fc_captured *captured,
                      struct fc_batch *batch, struct fc_cursor cursor, u32 layer)
{
    struct piece piece;
    if (!read_piece(cursor, layer, &piece))
        return;
    if (piece.is_tcp)
        return decode_segment(decoder, batch, piece);
    if (piece.offset || piece.more) {
        struct fc_reassembly *reassembly = reassembly_for(decoder, captured, &piece.key);
        if (!add_fragment(reassembly, &piece))
            return;
        piece.bytes = (struct fc_wire){reassembly->bytes, reassembly->size, false};
        reassembly->begun = 0;
    }
    struct fc_datagram datagram = datagram_in(piece.key.src, piece.bytes);
    if (fc_is_export(&datagram))
        fc_decode(decoder, batch, &datagram);
    else if (batch && is_usual_version(datagram.bytes) &&
             fc_exporter_at(decoder, datagram.sender, false))
        fc_skip_datagram(decoder, datagram.sender,
                         datagram.bytes.left < datagram.size ? FC_SKIP_TRUNCATED
                                                             : FC_SKIP_MALFORMED);
}

bool fc_packet_is_export(struct fc_cursor cursor, u32 layer)
{
    struct piece piece;
    if (!read_piece(cursor, layer, &piece) || piece.offset || piece.is_tcp)
        return false;
    struct fc_datagram datagram = datagram_in(piece.key.src, piece.bytes);
    return fc_is_export(&datagram);
}
