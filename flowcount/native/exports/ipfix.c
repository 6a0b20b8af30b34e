/* IPFIX (RFC 7011), and NetFlow v9 (RFC 3954), which it grew from.
 *
 *     v9       | 9, count (16 bits each) | uptime | time | sequence | domain | sets ...
 *     IPFIX    | 10, size (16 bits each) | time | sequence | domain | sets ...
 *     set      | id, size (16 bits each) | templates, or records of the template `id` | padding |
 */
#include "records.h"

/* One record, cut up by its template. */
struct fields {
    const struct fc_template *template;
    const u8 *segments[FC_MAX_VARIABLE_FIELDS + 1];
    struct fc_wire variable[FC_MAX_VARIABLE_FIELDS];
};

FC_INLINE bool cut_up(struct fc_wire *set, struct fields *fields)
{
    const struct fc_template *template = fields->template;
    for (u32 segment = 0;; segment++) {
        fields->segments[segment] = fc_wire_cut(set, template->segment_sizes[segment]).at;
        if (segment == template->variable_fields)
            return !set->overrun;
        u32 size = fc_wire_number(set, 1);
        fields->variable[segment] = fc_wire_cut(set, size < 255 ? size : fc_wire_number(set, 2));
    }
}

FC_INLINE bool has(const struct fields *fields, enum fc_role role)
{
    return fields->template->roles >> role & 1;
}

FC_INLINE const u8 *start_of(const struct fields *fields, enum fc_role role)
{
    const struct fc_place *place = &fields->template->places[role];
    return fields->segments[place->segment] + place->offset;
}

/* 0 if the template lacks it, since its size is then 0. */
FC_INLINE u64 number_of(const struct fields *fields, enum fc_role role)
{
    return fc_number_at(start_of(fields, role), fields->template->places[role].size);
}

static struct fc_wire bytes_of(const struct fields *fields, enum fc_role role)
{
    const struct fc_place *place = &fields->template->places[role];
    return place->size == FC_VARIABLE
               ? fields->variable[place->segment]
               : (struct fc_wire){start_of(fields, role), place->size, false};
}

static bool is_unset(const struct fields *fields, enum fc_role src)
{
    return fc_is_zeros(bytes_of(fields, src)) && fc_is_zeros(bytes_of(fields, src + 1));
}

/* 0 if it has no pair of addresses. One template may have both, with the unused pair zero. */
FC_INLINE u8 version_of(const struct fields *fields)
{
    bool ipv4 = has(fields, FC_ROLE_SRC_IPV4) && has(fields, FC_ROLE_DST_IPV4);
    bool ipv6 = has(fields, FC_ROLE_SRC_IPV6) && has(fields, FC_ROLE_DST_IPV6);
    if (!ipv4 || !ipv6)
        return ipv4 ? 4 : ipv6 ? 6 : 0;
    if (is_unset(fields, FC_ROLE_SRC_IPV6))
        return 4;
    if (is_unset(fields, FC_ROLE_SRC_IPV4))
        return 6;
    u64 stated = number_of(fields, FC_ROLE_IP_VERSION);
    return stated == 4 || stated == 6 ? (u8)stated : fields->template->ipv6_first ? 6 : 4;
}

/* So many are taken in a row, and so many left. Rates round up, so that any sampling shows. */
static void note_spacing(struct fc_decoding *decoding, const struct fields *fields,
                         enum fc_role role)
{
    u64 taken = (u32)number_of(fields, role);
    if (taken)
        fc_note_rate(decoding, (number_of(fields, role + 1) + 2 * taken - 1) / taken);
}

static void note_probability(struct fc_decoding *decoding, const struct fields *fields)
{
    union {
        u64 bits;
        double value;
    } wide = {number_of(fields, FC_ROLE_PROBABILITY)};
    union {
        u32 bits;
        float value;
    } narrow = {(u32)wide.bits};
    double chance =
        bytes_of(fields, FC_ROLE_PROBABILITY).left == 4 ? (double)narrow.value : wide.value;
    if (chance > 1e-9 && chance <= 1) /* a float's own error must not round 1 in 100 up to 101 */
        fc_note_rate(decoding, (u64)(1 / chance * (1 - 1e-6)) + 1);
}

static void note_rate(struct fc_decoding *decoding, const struct fields *fields)
{
    u64 one_in = number_of(fields, FC_ROLE_ONE_IN),
        size = (u32)number_of(fields, FC_ROLE_SAMPLE_SIZE);
    /* MikroTik puts it in each flow's record, with its four bytes reversed. */
    if (one_in <= UINT32_MAX && !(u16)one_in && (!fields->template->options || one_in >> 24))
        one_in = __builtin_bswap32((u32)one_in);
    if (has(fields, FC_ROLE_ONE_IN) || has(fields, FC_ROLE_RANDOM_ONE_IN)) {
        fc_note_rate(decoding, one_in);
        fc_note_rate(decoding, number_of(fields, FC_ROLE_RANDOM_ONE_IN));
    }
    note_spacing(decoding, fields, FC_ROLE_PACKETS_TAKEN);
    note_spacing(decoding, fields, FC_ROLE_FLOWS_TAKEN);
    note_probability(decoding, fields);
    if (size)
        fc_note_rate(decoding, (number_of(fields, FC_ROLE_POPULATION) + size - 1) / size);
}

FC_INLINE u32 ports_in(const struct fields *fields, enum fc_role src)
{
    return fc_ports_of(number_of(fields, src), number_of(fields, src + 1));
}

/* For a template with ports for each protocol, or with no protocol. */
static void find_ports(struct fc_decoding *decoding, const struct fields *fields,
                       struct fc_flow *flow)
{
    u32 tcp = ports_in(fields, FC_ROLE_TCP_SRC_PORT), udp = ports_in(fields, FC_ROLE_UDP_SRC_PORT);
    if (!has(fields, FC_ROLE_PROTOCOL)) {
        flow->protocol = udp && !tcp                                             ? FC_IP_UDP
                         : (tcp && !udp) || number_of(fields, FC_ROLE_TCP_FLAGS) ? FC_IP_TCP
                                                                                 : 0;
        flow->ports = ports_in(fields, FC_ROLE_SRC_PORT);
        if (!flow->ports && !flow->protocol)
            flow->ports = tcp;
        decoding->heard.oddities |= (u64)(flow->ports && !flow->protocol) << FC_NO_PROTOCOL;
    }
    if (!flow->ports)
        flow->ports = flow->protocol == FC_IP_TCP ? tcp : flow->protocol == FC_IP_UDP ? udp : 0;
}

/* Of the three elements that may hold a reverse counter, the first that is above 0. */
static u64 reverse_counter(const struct fields *fields, enum fc_role first)
{
    u64 count = 0;
    for (enum fc_role role = first; role < first + 3 && !count; role++)
        count = number_of(fields, role);
    return count;
}

FC_INLINE void count_flow_record(struct fc_decoding *decoding, const struct fields *fields)
{
    struct fc_flow_record record = {0};
    u8 version = version_of(fields);
    if (fc_likely(version)) {
        enum fc_role src = version == 4 ? FC_ROLE_SRC_IPV4 : FC_ROLE_SRC_IPV6;
        record.flow = fc_flow_between(start_of(fields, src), start_of(fields, src + 1), version,
                                      number_of(fields, FC_ROLE_PROTOCOL),
                                      number_of(fields, FC_ROLE_SRC_PORT),
                                      number_of(fields, FC_ROLE_DST_PORT));
        if (fc_unlikely(!record.flow.ports))
            find_ports(decoding, fields, &record.flow);
        record.summed = true;
        if (record.flow.protocol == FC_IP_TCP)
            record.forward = (struct fc_totals){number_of(fields, FC_ROLE_TCP_FLAGS),
                                                number_of(fields, FC_ROLE_PACKETS),
                                                number_of(fields, FC_ROLE_BYTES)};
    } else if (has(fields, FC_ROLE_FRAME)) {
        fc_dissect_sampled(decoding, bytes_of(fields, FC_ROLE_FRAME), FC_LAYER_ETHERNET, &record);
    } else if (has(fields, FC_ROLE_IP_PACKET)) {
        fc_dissect_sampled(decoding, bytes_of(fields, FC_ROLE_IP_PACKET), FC_LAYER_RAW_IP, &record);
    }
    if (decoding->decoder->by_interface) {
        record.input = (u32)number_of(fields, FC_ROLE_INPUT);
        record.output = (u32)number_of(fields, FC_ROLE_OUTPUT);
    }
    if (fields->template->roles & FC_ROLES_BETWEEN(FC_ROLE_REVERSE_PACKETS, FC_ROLE_ONE_IN)) {
        record.reverse = (struct fc_totals){number_of(fields, FC_ROLE_REVERSE_TCP_FLAGS),
                                            reverse_counter(fields, FC_ROLE_REVERSE_PACKETS),
                                            reverse_counter(fields, FC_ROLE_REVERSE_BYTES)};
        record.answered = record.reverse.packets || record.reverse.bytes;
    }
    fc_count_record(decoding, &record);
}

/* Whatever is too short for a record, or all zeros, is padding. */
static void take_records(struct fc_decoding *decoding, u16 id, struct fc_wire set, bool cut)
{
    struct fields fields;
    fields.template = fc_templates_find(&decoding->exporter->templates, decoding->sender, id, set,
                                        cut, decoding->template_clock);
    if (!fields.template) {
        decoding->heard.skipped[FC_SKIP_NO_TEMPLATE]++;
        decoding->numbering.units_unknown = true;
        return;
    }
    while (set.left >= fields.template->least_size && !fc_is_zeros(set) && cut_up(&set, &fields)) {
        decoding->numbering.records++;
        if (fields.template->roles & FC_ROLES_BETWEEN(FC_ROLE_ONE_IN, FC_ROLES))
            note_rate(decoding, &fields);
        if (!fields.template->options)
            count_flow_record(decoding, &fields);
    }
    decoding->damaged |= set.overrun;
}

static void take_templates(struct fc_decoding *decoding, bool options, struct fc_wire set)
{
    while (set.left >= 4 && fc_number_at(set.at, 4)) {
        enum fc_defined outcome = fc_templates_define(
            &decoding->exporter->templates, decoding->scope, decoding->sender, options, &set);
        decoding->numbering.templates++;
        decoding->heard.skipped[FC_SKIP_TEMPLATE_LIMIT] +=
            outcome == FC_OVER_LIMIT || outcome == FC_DEFINED_BY_EVICTING;
        if (outcome == FC_BROKEN) {
            decoding->damaged = true;
            return;
        }
    }
}

/* Sets are walked by their sizes: v9's count is often wrong. Some exporters end with zeros. */
static void take_sets(struct fc_decoding *decoding, struct fc_wire sets, u32 templates_id)
{
    fc_find_sender(decoding);
    while (sets.left >= 4 && fc_number_at(sets.at, 4)) {
        u32 id = fc_wire_number(&sets, 2), size = fc_wire_number(&sets, 2) - 4;
        decoding->damaged |= size > sets.left;
        if (size > UINT16_MAX) /* it was under the header's own */
            return;
        struct fc_wire set = fc_wire_cut(&sets, size < sets.left ? size : sets.left);
        if (id >= FC_FIRST_TEMPLATE_ID)
            take_records(decoding, (u16)id, set, set.left < size);
        else if (id - templates_id < 2)
            take_templates(decoding, id != templates_id, set);
        else
            decoding->damaged = true;
    }
    decoding->damaged |= sets.left >= 4 && !fc_is_zeros(sets);
}

void fc_decode_netflow9(struct fc_decoding *decoding, struct fc_wire datagram)
{
    decoding->scope.version = (u16)fc_wire_number(&datagram, 2);
    fc_wire_cut(&datagram, 2);
    decoding->numbering.uptime = fc_wire_number(&datagram, 4);
    decoding->numbering.time = fc_wire_number(&datagram, 4);
    decoding->numbering.number = fc_wire_number(&datagram, 4);
    decoding->scope.domain = fc_wire_number(&datagram, 4);
    take_sets(decoding, datagram, 0);
    decoding->numbering.units = 1;
    decoding->numbering.units_unknown = false;
}

void fc_decode_ipfix(struct fc_decoding *decoding, struct fc_wire datagram)
{
    decoding->scope.version = (u16)fc_wire_number(&datagram, 2);
    u32 size = fc_wire_number(&datagram, 2) - 16;
    decoding->numbering.time = fc_wire_number(&datagram, 4);
    decoding->numbering.number = fc_wire_number(&datagram, 4);
    decoding->scope.domain = fc_wire_number(&datagram, 4);
    decoding->damaged = size > datagram.left;
    take_sets(decoding, fc_wire_cut(&datagram, decoding->damaged ? datagram.left : size), 2);
    decoding->damaged |= !fc_is_zeros(datagram);
    decoding->numbering.units = decoding->numbering.records;
    decoding->numbering.units_unknown |= decoding->damaged;
}
