/* Any packet, under any link type. The first byte picks the type and the options.
 * The in-line shortcut for plain frames must agree with the general dissector. */
#include "../../flowcount/native/files/link_types.h"
#include "../../flowcount/native/sketch/batch.h"

#include <assert.h>
#include <string.h>

static const u32 link_types[16] = {1,   0,   9,   10,  50,  51,  101, 104,
                                   105, 113, 117, 127, 192, 239, 276, 999};

struct counted {
    struct fc_tally tally;
    u32 cells[FC_KEYS][8];
};

static struct fc_batch batch;

static void count(struct counted *into, u8 choice, const u8 *packet, u32 length, bool shortcut)
{
    memset(into->cells, 0xff, sizeof into->cells);
    into->tally = (struct fc_tally){.shape = {8, 0}, .decapsulate = choice & 16};
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        into->tally.cells[key] = into->cells[key];
    batch.tally = &into->tally;

    struct fc_link link = {link_types[choice & 15], choice & 32};
    struct fc_cursor cursor = {packet, length, 0};
    u32 layer = fc_enter_link(&cursor, link);
    if (shortcut && link.type == FC_LINK_ETHERNET && !into->tally.decapsulate)
        fc_batch_add_ethernet(&batch, packet, length);
    else
        fc_batch_add(&batch, cursor, layer);
    fc_batch_flush(&batch);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
    struct counted general, quick;
    if (size == 0)
        return 0;
    count(&general, data[0], data + 1, (u32)size - 1, false);
    count(&quick, data[0], data + 1, (u32)size - 1, true);
    assert(!memcmp(general.cells, quick.cells, sizeof general.cells));
    assert(!memcmp(general.tally.packets, quick.tally.packets, sizeof general.tally.packets));
    return 0;
}
