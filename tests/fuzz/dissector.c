/* Any packet, under any link type. The first byte picks the type, from the table, and the options.
 * The in-line shortcut for plain frames must agree with the general dissector. */
#include "../../flowcount/native/files/frames.h"

#include <assert.h>
#include <string.h>

#define NUMBER(name, number) number,
static const u32 link_types[64] = {FC_LINK_TABLE(NUMBER) 999};

struct counted {
    struct fc_tally tally;
    u32 cells[FC_KEYS][8];
};

static struct fc_batch batch;
static u64 clues[FC_CLUES];

static unsigned last_byte(const void *program, const u8 *packet, unsigned wire, unsigned captured)
{
    return packet[captured - 1];
}

static void count(struct counted *into, u8 choice, const u8 *packet, u32 length, bool shortcut)
{
    memset(into->cells, 0xff, sizeof into->cells);
    into->tally = (struct fc_tally){
        .shape = {8, 0}, .tunnelling = {choice & 64}, .flags_mask = FC_HANDSHAKE_FLAGS};
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        into->tally.cells[key] = into->cells[key];
    into->tally.clues = clues;
    batch.tally = &into->tally;

    struct fc_link link = {link_types[choice & 63], choice & 128};
    if (!shortcut || link.type != FC_LINK_ethernet || into->tally.tunnelling.decapsulate ||
        !fc_batch_add_plain(&batch, packet, length))
        fc_count_frame(&batch, (struct fc_cursor){packet, length, 0}, link);
    fc_batch_flush(&batch);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
    struct counted general, quick;
    fc_mark_tunnel_ports();
    if (size == 0)
        return 0;
    count(&general, data[0], data + 1, (u32)size - 1, false);
    count(&quick, data[0], data + 1, (u32)size - 1, true);
    fc_note_excluded(&general.tally, &(struct fc_filter){last_byte, NULL},
                     (struct fc_cursor){data + 1, (u32)size - 1, 0}, 0);
    assert(!memcmp(general.cells, quick.cells, sizeof general.cells));
    assert(!memcmp(general.tally.packets, quick.tally.packets, sizeof general.tally.packets));
    return 0;
}
