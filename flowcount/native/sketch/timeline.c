#include "timeline.h"

#include <stdlib.h>
#include <string.h>

#define KEY_MASK ((1u << (32 - FC_MAX_BUCKET_BITS)) - 1)
_Static_assert(FC_KEYS <= KEY_MASK + 1, "a key must fit the bits that no sketch uses");

enum run_header { INTERVAL, PACKETS, ENTRIES, HEADER_WORDS };

#define SUMMARY_WORDS (1 + FC_KEYS * sizeof(struct fc_summary) / sizeof(u64))
#define BUSY 1024         /* packets; with fewer, the inserts are not worth a summary's memory */
#define MAX_WAITING 16384 /* hashes of one key: several for each cache line of a usual sketch */

/* All waiting hashes are logged once a batch leaves more than this many for any one key. */
static size_t enough_waiting(const struct fc_timeline *timeline)
{
    size_t cells = fc_cells(timeline->run->shape);
    return cells < MAX_WAITING ? cells : MAX_WAITING;
}

/* The batch that passes the limit may bring a full queue of each IP version. */
static size_t waiting_room(const struct fc_timeline *timeline)
{
    return enough_waiting(timeline) + 2 * FC_BATCH;
}

bool fc_timeline_init(struct fc_timeline *timeline, i64 length, struct fc_tally *run)
{
    *timeline = (struct fc_timeline){.length = length, .interval = FC_TIMELINE_NOWHERE, .run = run};
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        if (run->cells[key] &&
            !(timeline->waiting[key] = malloc(waiting_room(timeline) * sizeof(u64))))
            return false;
    return true;
}

void fc_timeline_free(struct fc_timeline *timeline)
{
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        free(timeline->waiting[key]);
    free(timeline->log);
}

static void begin_run(struct fc_timeline *timeline)
{
    u64 *header = timeline->log + timeline->size;
    header[INTERVAL] = (u64)timeline->interval;
    header[PACKETS] = header[ENTRIES] = 0;
    timeline->run_start = timeline->size;
    timeline->size += HEADER_WORDS;
}

bool fc_timeline_restart(struct fc_timeline *timeline, size_t packets)
{
    /* At worst each packet begins a run, each busy run has a summary, and all the hashes that
     * still wait from earlier logs enter this one. */
    size_t needed = (packets + 1) * ((size_t)HEADER_WORDS + FC_KEYS) +
                    (packets / BUSY + 1) * (HEADER_WORDS + SUMMARY_WORDS) +
                    FC_KEYS * waiting_room(timeline);
    if (needed > timeline->capacity) {
        free(timeline->log);
        timeline->log = malloc(needed * sizeof *timeline->log);
        timeline->capacity = timeline->log ? needed : 0;
    }
    timeline->size = 0;
    if (timeline->log)
        begin_run(timeline);
    return timeline->log;
}

static void log_hashes(struct fc_timeline *timeline, enum fc_key key, const u64 *hashes,
                       size_t count)
{
    u64 *entries = timeline->log + timeline->size;
    count = fc_tally_add(timeline->run, key, hashes, count, entries);
    for (size_t i = 0; i < count; i++)
        entries[i] = (entries[i] & ~(u64)KEY_MASK) | key;
    timeline->size += count;
    timeline->log[timeline->run_start + ENTRIES] += count;
}

void fc_timeline_flush(struct fc_timeline *timeline)
{
    for (enum fc_key key = 0; key < FC_KEYS; key++) {
        if (timeline->waiting_counts[key])
            log_hashes(timeline, key, timeline->waiting[key], timeline->waiting_counts[key]);
        timeline->waiting_counts[key] = 0;
    }
    timeline->log[timeline->run_start + PACKETS] += timeline->waiting_packets;
    timeline->run_packets += timeline->waiting_packets;
    timeline->waiting_packets = 0;
}

static void leave_interval(struct fc_timeline *timeline)
{
    struct fc_summary summaries[FC_KEYS];
    fc_timeline_flush(timeline);
    fc_tally_drain(timeline->run, summaries);
    if (timeline->run_packets >= BUSY) {
        begin_run(timeline);
        timeline->log[timeline->run_start + ENTRIES] = SUMMARY_WORDS;
        timeline->log[timeline->size] = timeline->run_packets;
        memcpy(timeline->log + timeline->size + 1, summaries, sizeof summaries);
        timeline->size += SUMMARY_WORDS;
    }
    timeline->run_packets = 0;
}

void fc_timeline_enter(struct fc_timeline *timeline, i64 time)
{
    leave_interval(timeline);
    if (time == FC_TIMELINE_NOWHERE) {
        timeline->interval = timeline->start = time;
        timeline->end = time + 1;
    } else {
        timeline->interval = time / timeline->length;
        timeline->start = timeline->interval * timeline->length;
        if (__builtin_add_overflow(timeline->start, timeline->length, &timeline->end))
            timeline->end = INT64_MAX;
    }
    begin_run(timeline);
}

void fc_timeline_add(struct fc_timeline *timeline, enum fc_key key, const u64 *hashes, size_t count)
{
    memcpy(timeline->waiting[key] + timeline->waiting_counts[key], hashes, count * sizeof *hashes);
    timeline->waiting_counts[key] += count;
}

void fc_timeline_count(struct fc_timeline *timeline, size_t packets)
{
    timeline->waiting_packets += packets;
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        if (timeline->waiting_counts[key] > enough_waiting(timeline))
            fc_timeline_flush(timeline);
}

void fc_timeline_replay(struct fc_tally *tally, const u64 *entries, size_t count)
{
    for (size_t start = 0, end = 0; start < count; start = end) {
        u64 key = entries[start] & KEY_MASK, changed[FC_BATCH];
        while (end < count && end - start < FC_BATCH && (entries[end] & KEY_MASK) == key)
            end++;
        if (key < FC_KEYS && tally->cells[key])
            fc_tally_add(tally, (enum fc_key)key, entries + start, end - start, changed);
    }
}
