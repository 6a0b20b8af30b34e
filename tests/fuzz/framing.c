/* Any file, with a timeline. The first byte is the size of the reads for a second pass, which must
 * end as the first did. Each feed gets an allocation of its own, so that ASan sees any overrun. */
#include "../../flowcount/native/files/reader.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

struct outcome {
    u32 cells[FC_KEYS][16];
    u64 packets[FC_VERDICTS];
    i64 first_time, last_time;
    u8 sample[16 * FC_MAX_ENTRY_SIZE];
    u64 offset, event;
};

static struct fc_tally tally_into(u32 cells[FC_KEYS][16])
{
    struct fc_tally tally = {.shape = {8, 1}};
    memset(cells, 0xff, FC_KEYS * sizeof *cells);
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        tally.cells[key] = cells[key];
    assert(fc_tally_init(&tally));
    return tally;
}

static enum fc_event feed(struct fc_reader *reader, const u8 *data, size_t size, size_t *used)
{
    u8 *copy = memcpy(malloc(size + !size), data, size);
    assert(fc_timeline_restart(reader->batch.timeline, size / FC_MIN_RECORD_SIZE));
    enum fc_event event = fc_reader_feed(reader, copy, size, used);
    assert(*used <= size);
    free(copy);
    return event;
}

static void read_file(struct outcome *outcome, const u8 *data, size_t size, size_t read_size)
{
    static struct fc_reader reader;
    u32 run_cells[FC_KEYS][16];
    struct fc_tally tally = tally_into(outcome->cells), run = tally_into(run_cells);
    struct fc_timeline timeline;
    memset(outcome->sample, 0, sizeof outcome->sample);
    assert(fc_tally_sample(&tally, (struct fc_sample_kind){{4, 1}, 0, FC_KEY_peer}));
    assert(fc_timeline_init(&timeline, FC_NANOSECONDS, &run));
    memset(&reader, 0,
           offsetof(struct fc_reader, section.interfaces)); /* the tables are written first */
    fc_reader_init(&reader);
    reader.batch.tally = NULL;
    reader.batch.timeline = &timeline;

    size_t start = 0, end = 0, used;
    enum fc_event event = FC_NEED_BYTES;
    while (event == FC_NEED_ROUTE || (event == FC_NEED_BYTES && end < size)) {
        if (event == FC_NEED_ROUTE)
            fc_reader_route(&reader, &tally, (struct fc_filter){0},
                            reader.section.interfaces[reader.unrouted.interface].link.type);
        else
            end = size - end < read_size ? size : end + read_size;
        event = feed(&reader, data + start, end - start, &used);
        start += used;
    }
    memcpy(outcome->packets, tally.packets, sizeof tally.packets);
    outcome->first_time = reader.first_time;
    outcome->last_time = reader.last_time;
    fc_collector_take(&tally.sampling.collectors[FC_KEY_peer], outcome->sample);
    outcome->offset = start;
    outcome->event = event;
    fc_timeline_free(&timeline);
    fc_tally_free(&tally);
    fc_tally_free(&run);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
    struct outcome whole, in_pieces;
    if (size == 0)
        return 0;
    read_file(&whole, data + 1, size - 1, size);
    read_file(&in_pieces, data + 1, size - 1, data[0] + 1u);
    assert(!memcmp(&whole, &in_pieces, sizeof whole));
    return 0;
}
