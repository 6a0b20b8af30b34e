/* Counts the packets of a pcap or pcapng stream. It does no I/O: the caller offers bytes, the
 * reader takes whole records from them and says why it stopped, and the caller offers the rest
 * again. So the result cannot depend on how the stream was cut into reads.
 */
#pragma once

#include "batch.h"
#include "filter.h"
#include "link_types.h"

#define FC_MAX_RECORD_SIZE (16u << 20)
#define FC_MAX_INTERFACES 1024u /* in one section of a file */
#define FC_MAX_NAME_SIZE 128u
#define FC_MIN_RECORD_SIZE 12u
#define FC_NO_TIME FC_TIMELINE_NOWHERE
#define FC_NANOSECONDS 1000000000

enum fc_event {
    FC_NEED_BYTES, /* `needed` says how many the next record takes at least */
    FC_NEED_ROUTE, /* the first packet of an interface: call fc_reader_route */
    FC_PAUSED,     /* the next packet, at `next_time`, is not before `pause_at` */
    FC_DAMAGED,    /* `fault` says how */
    FC_GO_ON,      /* never returned */
};

enum fc_format { FC_UNKNOWN, FC_PCAP, FC_PCAPNG };

struct fc_interface {
    struct fc_link link;
    u32 snap_length;
    u64 ticks_per_second;
    i64 offset_seconds;
    u32 last_route; /* a hint */
    u32 name_size;
    char name[FC_MAX_NAME_SIZE];
};

/* Where the packets of one interface go. SLL2 has one for each interface index. */
struct fc_route {
    u32 interface, index;
    struct fc_tally *tally;
    struct fc_filter filter;
};

struct fc_packet {
    struct fc_cursor bytes;
    u32 wire_length;
    i64 time; /* nanoseconds since 1970, or FC_NO_TIME */
};

struct fc_reader {
    /* Set by the caller. */
    i64 since, until, pause_at;

    /* Results. */
    i64 first_time, last_time;
    u64 excluded; /* by the filter or the time range */
    u64 untimed;
    u64 headers; /* file headers, sections and interface descriptions */

    /* Details of the last event. */
    size_t needed;
    struct fc_route unrouted;
    i64 next_time;
    const char *fault;

    /* The current section. */
    enum fc_format format;
    bool big_endian;
    u32 pcap_record_header_size;
    u32 interface_count, route_count;
    struct fc_interface interfaces[FC_MAX_INTERFACES];
    struct fc_route routes[FC_MAX_INTERFACES];

    struct fc_batch batch;
};

/* `reader` must be zeroed memory, which keeps its large tables untouched until they are used. */
void fc_reader_init(struct fc_reader *reader);

/* Take records from `data`. `used` is how many bytes they came to. */
enum fc_event fc_reader_feed(struct fc_reader *reader, const u8 *data, size_t size, size_t *used);

/* Answer FC_NEED_ROUTE. The tally and the filter must outlive the section. */
void fc_reader_route(struct fc_reader *reader, struct fc_tally *tally, struct fc_filter filter);
