#include "framing.h"

void fc_reader_init(struct fc_reader *reader)
{
    reader->since = reader->last_time = INT64_MIN;
    reader->until = reader->pause_at = reader->first_time = INT64_MAX;
}

void fc_begin_section(struct fc_reader *reader, enum fc_format format, bool big_endian)
{
    reader->format = format;
    reader->big_endian = big_endian;
    reader->interface_count = reader->route_count = 0;
    reader->headers++;
}

struct fc_interface *fc_add_interface(struct fc_reader *reader, u32 link_type)
{
    struct fc_interface *interface = &reader->interfaces[reader->interface_count++];
    *interface = (struct fc_interface){
        .link = {link_type, reader->big_endian},
        .ticks_per_second = 1000000,
    };
    reader->headers++;
    return interface;
}

static const struct fc_route *find_route(struct fc_reader *reader, u32 interface, u32 index)
{
    u32 *hint = &reader->interfaces[interface].last_route;
    for (u32 tried = 0; tried < reader->route_count; tried++) {
        const struct fc_route *route = &reader->routes[*hint];
        if (route->interface == interface && route->index == index)
            return route;
        *hint = (*hint + 1) % reader->route_count;
    }
    return NULL;
}

void fc_reader_route(struct fc_reader *reader, struct fc_tally *tally, struct fc_filter filter)
{
    struct fc_route *route = &reader->routes[reader->route_count++];
    *route = reader->unrouted;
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

enum fc_event fc_count_packet(struct fc_reader *reader, u32 interface, struct fc_packet packet)
{
    struct fc_link link = reader->interfaces[interface].link;
    u32 index = fc_link_interface_index(&packet.bytes, link);
    const struct fc_route *route = find_route(reader, interface, index);
    if (!route) {
        if (reader->route_count == FC_MAX_INTERFACES)
            return fc_fail(reader, "more than the limit of 1024 interfaces");
        reader->unrouted = (struct fc_route){.interface = interface, .index = index};
        return FC_NEED_ROUTE;
    }
    if (packet.time >= reader->pause_at) {
        reader->next_time = packet.time;
        return FC_PAUSED;
    }
    reader->untimed += packet.time == FC_NO_TIME;
    if (!is_in_range(reader, packet.time) ||
        !fc_passes(&route->filter, &packet.bytes, packet.wire_length)) {
        reader->excluded++;
        return FC_GO_ON;
    }
    if (packet.time != FC_NO_TIME) {
        reader->first_time = earlier(reader->first_time, packet.time);
        reader->last_time = later(reader->last_time, packet.time);
    }

    struct fc_batch *batch = &reader->batch;
    struct fc_timeline *timeline = batch->timeline;
    if (timeline && (packet.time < timeline->start || packet.time >= timeline->end)) {
        fc_batch_flush(batch);
        fc_timeline_enter(timeline, packet.time);
    }
    fc_batch_select(batch, route->tally);
    u32 layer = fc_enter_link(&packet.bytes, link);
    fc_batch_add(batch, packet.bytes, layer);
    return FC_GO_ON;
}

struct fc_express fc_express_after(const struct fc_reader *reader, u32 interface)
{
    const struct fc_interface *described = &reader->interfaces[interface];
    const struct fc_route *route = &reader->routes[described->last_route];
    const struct fc_tally *tally = reader->batch.tally;
    if (described->link.type != FC_LINK_ETHERNET || route->interface != interface || !tally ||
        route->tally != tally || tally->decapsulate || route->filter.run)
        return FC_NO_EXPRESS;
    i64 since = reader->first_time, until = earlier(reader->until, reader->pause_at);
    const struct fc_timeline *timeline = reader->batch.timeline;
    if (timeline) {
        since = later(since, timeline->start);
        until = earlier(until, timeline->end);
    }
    return (struct fc_express){interface, (u64)since, since < until ? (u64)(until - since) : 0};
}

static enum fc_event take_some(struct fc_reader *reader, struct fc_input *input)
{
    if (fc_lacks(reader, input->at, input->end, FC_MIN_RECORD_SIZE))
        return FC_NEED_BYTES;
    if (fc_is_pcap_header(input->at))
        return fc_pcap_begin(reader, input);
    if (fc_is_pcapng_header(input->at))
        return fc_pcapng_begin(reader, input);
    if (reader->format == FC_UNKNOWN)
        return fc_fail(reader, "no pcap or pcapng header");
    return reader->format == FC_PCAP ? fc_pcap_records(reader, input)
                                     : fc_pcapng_blocks(reader, input);
}

enum fc_event fc_reader_feed(struct fc_reader *reader, const u8 *data, size_t size, size_t *used)
{
    struct fc_input input = {data, data + size};
    enum fc_event event;
    do
        event = take_some(reader, &input);
    while (event == FC_GO_ON);
    fc_batch_flush(&reader->batch);
    *used = (size_t)(input.at - data);
    return event;
}
