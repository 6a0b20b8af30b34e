#include "reader.h"

#include "ipfix_file.h"
#include "pcap.h"
#include "pcapng.h"

#define PREFETCH_DISTANCE 1024 /* each record's length must be read to find the next record */
#define FIRST_EXAMINED 64      /* packets; after them, the first of each feed */

_Static_assert(FC_NO_TIME == FC_TIMELINE_NOWHERE,
               "a timeline takes the records' times as they are");

/* Packets of this interface, in this span of time, need none of count_packet's checks. */
struct express {
    u32 interface;
    u64 since, span;
    struct fc_filter filter;
};

#define NO_EXPRESS ((struct express){0})

void fc_reader_init(struct fc_reader *reader)
{
    reader->since = reader->pause_before = reader->last_time = INT64_MIN;
    reader->until = reader->pause_at = reader->first_time = INT64_MAX;
    reader->batch.repeats = &reader->repeats;
}

void fc_reader_expect_ipfix_file(struct fc_reader *reader)
{
    fc_begin_section(&reader->section, FC_IPFIX_FILE, true);
    fc_add_interface(&reader->section, FC_LINK_raw);
}

static const struct fc_route *find_route(struct fc_reader *reader, u32 interface, u32 index)
{
    u32 *hint = &reader->last_routes[interface];
    *hint = *hint < reader->route_count ? *hint : 0;
    for (u32 tried = 0; tried < reader->route_count; tried++) {
        const struct fc_route *route = &reader->routes[*hint];
        if (route->interface == interface && route->index == index)
            return route;
        *hint = (*hint + 1) % reader->route_count;
    }
    return NULL;
}

void fc_reader_route(struct fc_reader *reader, struct fc_tally *tally, struct fc_filter filter,
                     u32 link_type)
{
    struct fc_route *route = &reader->routes[reader->route_count++];
    *route = reader->unrouted;
    route->link = (struct fc_link){link_type, reader->section.big_endian};
    route->tally = tally;
    route->filter = filter;
}

static i64 earlier(i64 a, i64 b)
{
    return a < b ? a : b;
}

static i64 later(i64 a, i64 b)
{
    return a > b ? a : b;
}

/* A packet with no time cannot be shown to lie in a range. */
static bool is_in_range(const struct fc_reader *reader, i64 time)
{
    if (time == FC_NO_TIME)
        return reader->since == INT64_MIN && reader->until == INT64_MAX;
    return time >= reader->since && time < reader->until;
}

static void decode_exports(struct fc_reader *reader, struct fc_batch *batch,
                           struct fc_cursor packet, const struct fc_route *route, i64 time)
{
    if (reader->section.format == FC_IPFIX_FILE) {
        struct fc_datagram message = {.bytes = {packet.data, packet.length, false},
                                      .size = packet.length};
        return fc_decode(reader->decoder, batch, &message);
    }
    u32 layer = fc_enter_link(&packet, route->link);
    route->tally->packets[FC_LINK_TYPE] += layer == FC_LAYER_UNKNOWN;
    if (time != FC_NO_TIME)
        reader->decoder->now = (u32)(time / 1000000000);
    fc_decode_packet(reader->decoder, reader->captured, batch, packet, layer);
}

static void examine(struct fc_reader *reader, struct fc_cursor packet, struct fc_link link)
{
    u32 layer = fc_enter_link(&packet, link);
    reader->exports += fc_packet_is_export(packet, layer);
    reader->examine_next = ++reader->examined < FIRST_EXAMINED;
}

static enum fc_event count_packet(struct fc_reader *reader, struct fc_record record)
{
    struct fc_cursor packet = {record.packet, record.length, 0};
    struct fc_link link = reader->section.interfaces[record.interface].link;
    u32 index = fc_link_interface_index(&packet, link);
    const struct fc_route *route = find_route(reader, record.interface, index);
    if (!route) {
        if (reader->route_count == FC_MAX_INTERFACES) {
            fc_damage(&reader->section, "more than the limit of 1024 interfaces");
            return FC_DAMAGED;
        }
        reader->unrouted = (struct fc_route){.interface = record.interface, .index = index};
        return FC_NEED_ROUTE;
    }
    if (record.time >= reader->pause_at ||
        (record.time < reader->pause_before && record.time != FC_NO_TIME)) {
        reader->next_time = record.time;
        return FC_PAUSED;
    }
    reader->untimed += record.time == FC_NO_TIME;
    bool in_range = is_in_range(reader, record.time);
    if (!in_range || !fc_passes(&route->filter, &packet, record.wire_length)) {
        if (in_range && route->link.type == FC_LINK_ethernet)
            fc_note_excluded(route->tally, &route->filter, packet, record.wire_length);
        if (!in_range && reader->decoder) /* its templates may be needed */
            decode_exports(reader, NULL, packet, route, record.time);
        reader->excluded++;
        return FC_GO_ON;
    }
    if (record.time != FC_NO_TIME) {
        reader->first_time = earlier(reader->first_time, record.time);
        reader->last_time = later(reader->last_time, record.time);
    }

    struct fc_batch *batch = &reader->batch;
    struct fc_timeline *timeline = batch->timeline;
    if (timeline && (record.time < timeline->start || record.time >= timeline->end)) {
        fc_batch_flush(batch);
        fc_timeline_enter(timeline, record.time);
    }
    if (reader->decoder) {
        decode_exports(reader, batch, packet, route, record.time);
        return FC_GO_ON;
    }
    if (fc_unlikely(reader->examine_next))
        examine(reader, packet, route->link);
    fc_batch_select(batch, route->tally);
    fc_count_frame(batch, packet, route->link);
    return FC_GO_ON;
}

/* The express lane for the packets that follow one that was just counted. */
static struct express express_after(const struct fc_reader *reader, u32 interface)
{
    const struct fc_route *route = &reader->routes[reader->last_routes[interface]];
    const struct fc_tally *tally = reader->batch.tally;
    if (route->link.type != FC_LINK_ethernet || route->index || route->interface != interface ||
        !tally || route->tally != tally || tally->tunnelling.decapsulate || reader->examine_next)
        return NO_EXPRESS;
    i64 since = later(reader->first_time, reader->pause_before);
    i64 until = earlier(reader->until, reader->pause_at);
    const struct fc_timeline *timeline = reader->batch.timeline;
    if (timeline) {
        since = later(since, timeline->start);
        until = earlier(until, timeline->end);
    }
    return (struct express){interface, (u64)since, since < until ? (u64)(until - since) : 0,
                            route->filter};
}

static enum fc_event event_for(enum fc_found found)
{
    return found == FC_FOUND_PART     ? FC_NEED_BYTES
           : found == FC_FOUND_DAMAGE ? FC_DAMAGED
                                      : FC_GO_ON;
}

/* Until an event or a header. `format` and `big` are constants, so each pair has its own loop. */
FC_INLINE enum fc_event take_records(struct fc_reader *reader, struct fc_input *taken,
                                     enum fc_format format, bool big)
{
    struct express express = NO_EXPRESS;
    struct fc_record record = {0};
    for (struct fc_input input = *taken;; taken->at = input.at += record.size) {
        enum fc_found found =
            format == FC_PCAP     ? fc_pcap_next(&reader->section, input, big, &record)
            : format == FC_PCAPNG ? fc_pcapng_next(&reader->section, input, big, &record)
                                  : fc_ipfix_file_next(&reader->section, input, &record);
        if (fc_unlikely(found == FC_FOUND_OTHER))
            continue;
        if (fc_unlikely(found != FC_FOUND_PACKET))
            return event_for(found);
        uintptr_t ahead = (uintptr_t)record.packet + PREFETCH_DISTANCE;
        __builtin_prefetch((const void *)ahead);
        __builtin_prefetch((const void *)(ahead + 64)); /* a record is longer than a cache line */
        if (fc_likely(record.interface == express.interface &&
                      (u64)record.time - express.since < express.span)) {
            struct fc_cursor packet = {record.packet, record.length, 0};
            if (!fc_passes(&express.filter, &packet, record.wire_length)) {
                fc_note_excluded(reader->batch.tally, &express.filter, packet, record.wire_length);
                reader->excluded++;
                continue;
            }
            reader->last_time = later(reader->last_time, record.time);
            if (!fc_batch_add_plain(&reader->batch, packet.data, packet.length))
                fc_count_ethernet(&reader->batch, packet);
            continue;
        }
        enum fc_event event = count_packet(reader, record);
        if (event != FC_GO_ON)
            return event;
        express = express_after(reader, record.interface);
    }
}

static enum fc_event take_header(struct fc_reader *reader, struct fc_input *input,
                                 enum fc_format format)
{
    struct fc_record header;
    enum fc_found found = format == FC_PCAP ? fc_pcap_begin(&reader->section, *input, &header)
                                            : fc_pcapng_begin(&reader->section, *input, &header);
    if (found == FC_FOUND_OTHER) {
        input->at += header.size;
        reader->route_count = 0;
    }
    return event_for(found);
}

static enum fc_event take_some(struct fc_reader *reader, struct fc_input *input)
{
    struct fc_section *section = &reader->section;
    if (fc_lacks(section, *input, FC_MIN_RECORD_SIZE))
        return FC_NEED_BYTES;
    if (section->format == FC_IPFIX_FILE)
        return take_records(reader, input, FC_IPFIX_FILE, true);
    enum fc_format header = fc_header_at(input->at);
    if (header)
        return take_header(reader, input, header);
    if (section->format == FC_UNKNOWN)
        return event_for(fc_damage(section, "no pcap or pcapng header"));
    if (section->format == FC_PCAP)
        return section->big_endian ? take_records(reader, input, FC_PCAP, true)
                                   : take_records(reader, input, FC_PCAP, false);
    return section->big_endian ? take_records(reader, input, FC_PCAPNG, true)
                               : take_records(reader, input, FC_PCAPNG, false);
}

enum fc_event fc_reader_feed(struct fc_reader *reader, const u8 *data, size_t size, size_t *used)
{
    struct fc_input input = {data, data + size};
    enum fc_event event;
    reader->examine_next = true;
    do
        event = take_some(reader, &input);
    while (event == FC_GO_ON);
    fc_batch_flush(&reader->batch);
    *used = (size_t)(input.at - data);
    return event;
}
