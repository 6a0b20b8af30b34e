/* Any run of datagrams, bare or in frames. Each gets an allocation of its own, so that ASan sees
 * any overrun.
 *
 *     | options | then, for each: | size (16 bits) | sender, and whether it is a frame | bytes |
 */
#include "../../flowcount/native/exports/captured.h"

#include <assert.h>
#include <stdlib.h>

static struct fc_tally tally;

static bool open_outlet(struct fc_decoder *decoder, struct fc_host host, struct fc_outlet *outlet)
{
    outlet->tally = outlet->index % 5 >= 3 ? NULL : &tally;
    return outlet->index % 5 != 3;
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
    static struct fc_captured captured;
    u32 cells[FC_KEYS][16];
    struct fc_wire input = {data, size, false};
    u32 options = fc_wire_number(&input, 1);
    struct fc_decoder decoder = {.max_exporters = 2,
                                 .by_interface = options & 1,
                                 .tunnelling.decapsulate = options & 2,
                                 .open = open_outlet};
    struct fc_batch batch = {0};
    tally = (struct fc_tally){.shape = {8, 1}};
    memset(cells, 0xff, sizeof cells);
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        tally.cells[key] = cells[key];
    assert(fc_tally_init(&tally));
    while (input.left) {
        size_t length = fc_wire_number(&input, 2);
        u8 how = (u8)fc_wire_number(&input, 1);
        struct fc_wire bytes = fc_wire_cut(&input, length < input.left ? length : input.left);
        u8 *copy = memcpy(malloc(bytes.left), bytes.at, bytes.left);
        decoder.now += (how & 0x43) == 0x43 ? 5000 : 1;
        if (how & 0x80)
            fc_decode_packet(&decoder, &captured, &batch,
                             (struct fc_cursor){copy, (u32)bytes.left, 0}, FC_LAYER_ETHERNET);
        else
            fc_decode(&decoder, &batch,
                      &(struct fc_datagram){
                          {{how & 3}}, how >> 2, {copy, bytes.left, false}, bytes.left});
        free(copy);
    }
    fc_batch_flush(&batch);
    fc_captured_end(&decoder, &captured);
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        assert(fc_sketch_is_sorted(cells[key], tally.shape));
    fc_decoder_free(&decoder);
    fc_tally_free(&tally);
    return 0;
}
