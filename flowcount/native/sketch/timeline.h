/* The hashes of each interval, as a log to be sorted out later, so that packets may come in any
 * order while memory stays fixed. audit/timeline.py keeps the log on disk.
 *
 * The log is 64-bit words. Each run of packets in one interval is
 *
 *     | interval number | packets | n | n entries: a hash, with its key in the unused low bits |
 *
 * A sketch of the current run keeps all hashes out of the log that could not change the result.
 * When a busy interval is left, the summaries of that sketch are logged too:
 *
 *     | interval number | 0 | n | n words: the packets that it had, and each key's fc_summary |
 *
 * If the interval gets no other packets, they are its result, and its hashes need no second insert.
 *
 * Reading packets pushes the run's sketches out of the CPU's cache. So hashes wait, and enter one
 * sketch at a time, thousands at once. Until then neither they nor their packets are in the log.
 */
#pragma once

#include "tally.h"

#define FC_TIMELINE_NOWHERE INT64_MIN /* the interval of packets that have no time */

struct fc_timeline {
    i64 length;     /* of an interval, in nanoseconds */
    i64 start, end; /* of the current one */
    i64 interval;
    struct fc_tally *run;
    u64 *log;
    size_t size, capacity, run_start;
    u64 run_packets; /* those in the sketches of `run` */
    u64 waiting_packets;
    size_t waiting_counts[FC_KEYS];
    u64 *waiting[FC_KEYS]; /* hashes */
};

/* `run` lends empty sketches. False if memory ran out. */
bool fc_timeline_init(struct fc_timeline *timeline, i64 length, struct fc_tally *run);
void fc_timeline_free(struct fc_timeline *timeline);

/* Start an empty log with room for `packets`. False if memory ran out. */
bool fc_timeline_restart(struct fc_timeline *timeline, size_t packets);

/* Begin a run in the interval that holds `time`. */
void fc_timeline_enter(struct fc_timeline *timeline, i64 time);

/* A batch gives up to twice FC_BATCH hashes for each key, and then its packets. */
void fc_timeline_add(struct fc_timeline *timeline, enum fc_key key, const u64 *hashes,
                     size_t count);
void fc_timeline_count(struct fc_timeline *timeline, size_t packets);

/* Log all that waits. */
void fc_timeline_flush(struct fc_timeline *timeline);

/* Add logged entries to a tally's sketches. */
void fc_timeline_replay(struct fc_tally *tally, const u64 *entries, size_t count);
