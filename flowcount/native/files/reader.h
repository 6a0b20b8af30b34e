/* Counts the packets of a pcap or pcapng stream. It does no I/O: the caller offers bytes, the
 * reader takes whole records from them and says why it stopped, and the caller offers the rest
 * again. So the result cannot depend on how the stream was cut into reads.
 */
#pragma once

#include "../exports/captured.h"
#include "frames.h"
#include "framing.h"

enum fc_event {
    FC_NEED_BYTES, /* the section's `needed` says how many the next record takes at least */
    FC_NEED_ROUTE, /* the first packet of an interface: call fc_reader_route */
    FC_PAUSED,  /* the next packet, at `next_time`, is not from `pause_before` up to `pause_at` */
    FC_DAMAGED, /* the section's `fault` says how */
    FC_GO_ON,   /* never returned */
};

/* Where the packets of one interface go. SLL2 has one for each interface index. */
struct fc_route {
    u32 interface, index;
    struct fc_link link; /* the interface's, unless the caller knows better */
    struct fc_tally *tally;
    struct fc_filter filter;
};

struct fc_reader {
    /* Set by the caller. */
    i64 since, until, pause_before, pause_at;
    struct fc_decoder *decoder;   /* to count what flow exports describe, and not the packets */
    struct fc_captured *captured; /* with it */

    /* Results. */
    i64 first_time, last_time;
    u64 excluded; /* by the filter or the time range */
    u64 untimed;
    u64 examined, exports; /* with no decoder: a few packets, and how many of them were exports */

    /* Details of the last event. */
    struct fc_route unrouted;
    i64 next_time;

    bool examine_next;
    u32 route_count; /* in this section */
    struct fc_section section;
    struct fc_route routes[FC_MAX_INTERFACES];
    u32 last_routes[FC_MAX_INTERFACES]; /* for each interface, a hint */

    struct fc_batch batch;
    struct fc_repeats repeats;
};

/* `reader` must be zeroed memory, which keeps its large tables untouched until they are used. */
void fc_reader_init(struct fc_reader *reader);

/* Before the first feed, for a reader with a decoder. */
void fc_reader_expect_ipfix_file(struct fc_reader *reader);

/* Take records from `data`. `used` is how many bytes they came to. */
enum fc_event fc_reader_feed(struct fc_reader *reader, const u8 *data, size_t size, size_t *used);

/* Answer FC_NEED_ROUTE. The tally and the filter must outlive the section. */
void fc_reader_route(struct fc_reader *reader, struct fc_tally *tally, struct fc_filter filter,
                     u32 link_type);
