/* NetFlow v5, and v1 and v7, whose records begin alike.
 *
 *     header   | version, count (16 bits each) | uptime | time | nanoseconds | and but for v1:
 *              | sequence | engine (16) | sampling (16) |, of which v7 has only the first
 *     record   48 bytes, or 52 in v7, of which the offsets below matter
 */
#include "records.h"

enum { RATE_MASK = 0x3fff };
enum {
    SRC = 0,
    DST = 4,
    INPUT = 12,
    OUTPUT = 14,
    PACKETS = 16,
    BYTES = 20,
    SRC_PORT = 32,
    DST_PORT = 34,
    FLAGS = 37,
    PROTOCOL = 38,
    V1_FLAGS = 40,
};

void fc_decode_netflow5(struct fc_decoding *decoding, struct fc_wire datagram)
{
    u32 version = fc_wire_number(&datagram, 2), count = fc_wire_number(&datagram, 2);
    decoding->scope.version = (u16)version;
    decoding->numbering = (struct fc_numbering){.units = count, .records = count};
    decoding->numbering.uptime = fc_wire_number(&datagram, 4);
    decoding->numbering.time = fc_wire_number(&datagram, 4);
    fc_wire_cut(&datagram, 4);
    if (version != 1) {
        decoding->numbering.number = fc_wire_number(&datagram, 4);
        u32 engine = fc_wire_number(&datagram, 2), sampling = fc_wire_number(&datagram, 2);
        if (version == 5) {
            decoding->scope.domain = engine;
            fc_note_rate(decoding, sampling & RATE_MASK);
        }
        fc_find_sender(decoding);
    }
    for (size_t size = version == 7 ? 52 : 48; count && datagram.left >= size; count--) {
        const u8 *at = fc_wire_cut(&datagram, size).at;
        struct fc_flow_record record = {
            fc_flow_between(at + SRC, at + DST, 4, at[PROTOCOL], fc_number_at(at + SRC_PORT, 2),
                            fc_number_at(at + DST_PORT, 2)),
            .input = (u32)fc_number_at(at + INPUT, 2),
            .output = (u32)fc_number_at(at + OUTPUT, 2),
            .summed = true,
            .forward = {at[version == 1 ? V1_FLAGS : FLAGS], fc_number_at(at + PACKETS, 4),
                        fc_number_at(at + BYTES, 4)},
        };
        fc_count_record(decoding, &record);
    }
    decoding->damaged = count || !fc_is_zeros(datagram);
}
