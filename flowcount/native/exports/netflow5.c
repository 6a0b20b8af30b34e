/* NetFlow v5.
 *
 *     header   | 5, count (16 bits each) | 12 of time | sequence | engine (16) | sampling (16) |
 *     record   48 bytes, of which the offsets below matter
 */
#include "records.h"

enum { RECORD_SIZE = 48, RATE_MASK = 0x3fff };
enum {
    SRC = 0,
    DST = 4,
    INPUT = 12,
    OUTPUT = 14,
    SRC_PORT = 32,
    DST_PORT = 34,
    FLAGS = 37,
    PROTOCOL = 38
};

void fc_decode_netflow5(struct fc_decoding *decoding, struct fc_wire datagram)
{
    decoding->scope.version = (u16)fc_wire_number(&datagram, 2);
    u32 count = fc_wire_number(&datagram, 2);
    fc_wire_cut(&datagram, 12);
    decoding->numbering =
        (struct fc_numbering){fc_wire_number(&datagram, 4), count, .records = count};
    decoding->scope.domain = fc_wire_number(&datagram, 2);
    fc_note_rate(decoding, fc_wire_number(&datagram, 2) & RATE_MASK);
    for (; count && datagram.left >= RECORD_SIZE; count--) {
        const u8 *at = fc_wire_cut(&datagram, RECORD_SIZE).at;
        struct fc_flow_record record = {
            fc_flow_between(at + SRC, at + DST, 4, at[PROTOCOL], fc_number_at(at + SRC_PORT, 2),
                            fc_number_at(at + DST_PORT, 2)),
            .input = (u32)fc_number_at(at + INPUT, 2),
            .output = (u32)fc_number_at(at + OUTPUT, 2),
        };
        record.flow.tcp_flags = fc_summed_flags(at[FLAGS]);
        fc_count_record(decoding, &record);
    }
    decoding->damaged = count || !fc_is_zeros(datagram);
}
