/* sFlow v5. Every number has 32 bits, and a tag is an enterprise and a format.
 *
 *     datagram | 5 | agent | sub-agent | sequence | uptime | count | samples ...
 *     sample   | tag | size | sequence | source | rate | pool | drops | in | out | count | ...
 *     record   | tag | size | ...
 *
 * In an expanded sample the source, the input and the output each take two numbers.
 *
 * Versions 2 and 4 (RFC 3176) have no sub-agent and no sizes, so each part must be known to be
 * passed.
 */
#include "records.h"

enum { FLOW_SAMPLE = 1, EXPANDED_FLOW_SAMPLE = 3 };
enum { RAW_HEADER = 1, DECODED_IPV4 = 3, DECODED_IPV6 = 4 };
enum { NO_INTERFACE = 0x3fffffff };

#define SCOPE_VERSION 0xf105 /* apart from NetFlow's */

static u32 word(struct fc_wire *wire)
{
    return fc_wire_number(wire, 4);
}

bool fc_sflow_agent(struct fc_wire *datagram, struct fc_host *agent)
{
    word(datagram);
    u32 kind = word(datagram);
    struct fc_wire address = fc_wire_cut(datagram, kind == 1 ? 4 : kind == 2 ? 16 : 0);
    bool is_loopback = address.left == 4 ? address.at[0] == 127
                                         : address.left && address.at[15] == 1 &&
                                               fc_is_zeros((struct fc_wire){address.at, 15, false});
    if (!fc_is_zeros(address) && !is_loopback)
        *agent = fc_host_at(address.at, address.left);
    return kind <= 2 && !datagram->overrun;
}

static u32 layer_of(u32 header_protocol)
{
    switch (header_protocol) {
    case 1:
        return FC_LAYER_ETHERNET;
    case 7:
        return FC_LAYER_PPP;
    case 11:
        return FC_LAYER_IPV4;
    case 12:
        return FC_LAYER_IPV6;
    case 13:
        return FC_LAYER_MPLS;
    case 15:
        return FC_LAYER_WIFI;
    default:
        return FC_LAYER_OTHER;
    }
}

/* | protocol | the frame's size | bytes stripped | size | header ... */
static void read_header(const struct fc_decoding *decoding, struct fc_wire *body,
                        struct fc_flow_record *record)
{
    u32 layer = layer_of(word(body));
    fc_wire_cut(body, 8);
    fc_dissect_sampled(decoding, fc_wire_cut(body, word(body)), layer, record);
}

/* | size | protocol | source | destination | source port | destination port | TCP flags | ... */
static void read_decoded(struct fc_wire *body, u8 version, struct fc_flow_record *record)
{
    word(body);
    u32 protocol = word(body), size = version == 4 ? 4 : 16;
    const u8 *src = fc_wire_cut(body, 2 * size).at;
    u32 src_port = word(body), dst_port = word(body), flags = word(body);
    if (body->overrun)
        return;
    record->flow = fc_flow_between(src, src + size, version, protocol, src_port, dst_port);
    record->flow.tcp_flags = flags & FC_HANDSHAKE_FLAGS;
}

/* Any format but 0 means that the packet was discarded, or went to several. */
static u32 read_interface(struct fc_wire *sample, bool expanded)
{
    u32 format = expanded ? word(sample) : 0, index = word(sample);
    return format || index >= NO_INTERFACE ? 0 : index;
}

/* One sample is one packet, however many records describe it. Its header is believed first. */
static void take_flow_sample(struct fc_decoding *decoding, struct fc_wire sample, bool expanded)
{
    fc_wire_cut(&sample, expanded ? 12 : 8);
    fc_note_rate(decoding, word(&sample));
    fc_wire_cut(&sample, 8);
    u32 input = read_interface(&sample, expanded), output = read_interface(&sample, expanded);
    struct fc_flow_record raw = {.input = input, .output = output}, decoded = raw;
    for (u32 count = word(&sample); count && !sample.overrun; count--) {
        u32 tag = word(&sample);
        struct fc_wire body = fc_wire_cut(&sample, word(&sample));
        if (tag == RAW_HEADER && !raw.flow.version)
            read_header(decoding, &body, &raw);
        else if ((tag == DECODED_IPV4 || tag == DECODED_IPV6) && !decoded.flow.version)
            read_decoded(&body, tag == DECODED_IPV4 ? 4 : 6, &decoded);
        decoding->damaged |= body.overrun;
    }
    decoding->damaged |= sample.overrun;
    bool header_will_do =
        raw.flow.version && (raw.verdict != FC_TRUNCATED || !decoded.flow.version);
    fc_count_record(decoding, header_will_do ? &raw : &decoded);
}

/* A count, and that many items, padded to whole words. */
static struct fc_wire old_list(struct fc_wire *wire, size_t item_size)
{
    size_t size = word(wire) * item_size;
    struct fc_wire list = fc_wire_cut(wire, size);
    fc_wire_cut(wire, -size % 4);
    return list;
}

static void skip_old_extension(struct fc_wire *wire, u32 version)
{
    enum { SWITCH = 1, ROUTER, GATEWAY, USER, URL };
    u32 kind = word(wire);
    if (kind == SWITCH) {
        fc_wire_cut(wire, 16);
    } else if (kind == ROUTER) {
        fc_wire_cut(wire, word(wire) == 2 ? 16 + 8 : 4 + 8);
    } else if (kind == GATEWAY) {
        fc_wire_cut(wire, 12);
        for (u32 segments = version == 4 ? word(wire) : 0; segments && !wire->overrun; segments--)
            word(wire), old_list(wire, 4);
        old_list(wire, 4);
        fc_wire_cut(wire, version == 4 ? 4 : 0);
    } else if (kind == USER) {
        old_list(wire, 1), old_list(wire, 1);
    } else if (kind == URL) {
        word(wire), old_list(wire, 1);
    } else {
        fc_wire_cut(wire, SIZE_MAX);
    }
}

static void take_old_sample(struct fc_decoding *decoding, struct fc_wire *wire, u32 version)
{
    static const u8 counters_sizes[] = {88, 140, 160, 88, 168, 88, 28}; /* by kind of interface */
    u32 tag = word(wire);
    fc_wire_cut(wire, 8);
    u32 rate = word(wire);
    if (tag != FLOW_SAMPLE) {
        u32 kind = word(wire) - 1;
        fc_wire_cut(wire,
                    tag == 2 && kind < sizeof counters_sizes ? counters_sizes[kind] : SIZE_MAX);
        return;
    }
    fc_wire_cut(wire, 8);
    struct fc_flow_record record = {.input = read_interface(wire, false)};
    record.output = read_interface(wire, false);
    u32 kind = word(wire);
    if (kind == RAW_HEADER) {
        u32 layer = layer_of(word(wire));
        word(wire);
        fc_dissect_sampled(decoding, old_list(wire, 1), layer, &record);
    } else {
        read_decoded(wire, kind == 2 ? 4 : 6, &record);
        fc_wire_cut(wire, kind == 2 || kind == 3 ? 4 : SIZE_MAX);
    }
    if (wire->overrun)
        return;
    fc_note_rate(decoding, rate);
    fc_count_record(decoding, &record);
    for (u32 count = word(wire); count && !wire->overrun; count--)
        skip_old_extension(wire, version);
}

void fc_decode_sflow(struct fc_decoding *decoding, struct fc_wire datagram)
{
    u32 version = (u32)fc_number_at(datagram.at, 4);
    fc_sflow_agent(&datagram, &(struct fc_host){{0}});
    decoding->scope = (struct fc_scope){version == 5 ? word(&datagram) : 0, SCOPE_VERSION, 0};
    decoding->numbering = (struct fc_numbering){.number = word(&datagram), .units = 1};
    fc_find_sender(decoding);
    word(&datagram);
    for (u32 count = word(&datagram); count && !datagram.overrun; count--) {
        if (version != 5) {
            take_old_sample(decoding, &datagram, version);
            continue;
        }
        u32 tag = word(&datagram);
        struct fc_wire sample = fc_wire_cut(&datagram, word(&datagram));
        if (!sample.overrun && (tag == FLOW_SAMPLE || tag == EXPANDED_FLOW_SAMPLE))
            take_flow_sample(decoding, sample, tag == EXPANDED_FLOW_SAMPLE);
    }
    decoding->damaged |= datagram.overrun;
}
