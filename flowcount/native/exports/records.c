#include "records.h"

#include "../packet/dissect.h"

static struct fc_tally *tally_for(struct fc_decoding *decoding, u32 index, enum fc_side side)
{
    struct fc_exporter *exporter = decoding->exporter;
    struct fc_outlet *outlet = exporter->outlets, *end = outlet + exporter->outlet_count;
    for (; outlet < end; outlet++)
        if (outlet->index == index && outlet->side == side)
            return outlet->tally;
    if (side != FC_WHOLE_EXPORTER && exporter->outlet_count + 1 >= FC_MAX_OUTLETS)
        return NULL;
    *outlet = (struct fc_outlet){index, side, NULL};
    exporter->outlet_count += decoding->decoder->open(decoding->decoder, exporter->host, outlet);
    return outlet->tally;
}

/* False if that outlet has no tally. */
FC_INLINE bool count_at(struct fc_decoding *decoding, u32 index, enum fc_side side,
                        const struct fc_flow *flow, enum fc_verdict verdict, bool then_ack)
{
    struct fc_tally *tally = tally_for(decoding, index, side);
    if (!tally)
        return false;
    fc_batch_select(decoding->batch, tally);
    if (then_ack && tally->flags_mask) {
        /* The record counts as one packet, so this one is left out of that count. It goes first,
         * since a batch that held nothing else would pass for empty. */
        struct fc_flow ack = *flow;
        ack.tcp_flags = FC_TCP_ACK;
        decoding->batch->odd_queued++;
        fc_batch_queue(decoding->batch, &ack, verdict);
    }
    fc_batch_add_flow(decoding->batch, flow, verdict);
    return true;
}

/* A flow that no interface takes, or that one has no room for, counts for the whole exporter. */
FC_INLINE bool count_flow(struct fc_decoding *decoding, struct fc_flow flow,
                          enum fc_verdict verdict, const struct fc_totals *totals, u32 input,
                          u32 output)
{
    struct fc_held held = {flow.tcp_flags, false};
    if (totals && flow.protocol == FC_IP_TCP)
        held = fc_packets_held(*totals, fc_src_port(&flow), fc_dst_port(&flow));
    flow.tcp_flags = held.first;
    bool placed = decoding->decoder->by_interface && (input || output);
    if (placed && input)
        placed = count_at(decoding, input, FC_SIDE_IN, &flow, verdict, held.then_ack);
    if (decoding->decoder->by_interface && output)
        placed &= count_at(decoding, output, FC_SIDE_OUT, &flow, verdict, held.then_ack);
    return placed || count_at(decoding, 0, FC_WHOLE_EXPORTER, &flow, verdict, held.then_ack);
}

void fc_find_sender(struct fc_decoding *decoding)
{
    struct fc_exporter *exporter = decoding->exporter;
    decoding->sender = fc_sequence_of(&exporter->sequences, decoding->scope, decoding->numbering);
    fc_templates_expire(&exporter->templates, decoding->sender, decoding->decoder->now);
    decoding->template_clock = exporter->templates.clock;
}

void fc_count_record(struct fc_decoding *decoding, const struct fc_flow_record *record)
{
    const struct fc_flow *flow = &record->flow;
    if (!decoding->batch)
        return;
    /* Exporters write zeros for what is not IP, or not of the template's IP version. */
    if (!flow->version || !(flow->src.head | flow->src.tail | flow->dst.head | flow->dst.tail)) {
        decoding->heard.skipped[FC_SKIP_NO_ADDRESSES]++;
        return;
    }
    if (!count_flow(decoding, *flow, record->verdict, record->summed ? &record->forward : NULL,
                    record->input, record->output)) {
        decoding->heard.skipped[FC_SKIP_FAILED]++;
        return;
    }
    decoding->heard.records++;
    bool is_tcp = flow->protocol == FC_IP_TCP;
    decoding->heard.tcp_records += is_tcp;
    decoding->heard.with_flags +=
        is_tcp && (flow->tcp_flags || record->forward.flags & (FC_TCP_SYN | FC_TCP_ACK));
    if (record->answered)
        count_flow(decoding, fc_reverse_of(flow), record->verdict, &record->reverse, record->output,
                   record->input);
}

void fc_dissect_sampled(const struct fc_decoding *decoding, struct fc_wire header, u32 layer,
                        struct fc_flow_record *record)
{
    struct fc_cursor cursor = {header.at, (u32)header.left, 0};
    record->verdict = fc_dissect(&cursor, layer, &decoding->decoder->tunnelling, &record->flow);
    record->flow.tcp_flags = fc_flags_at(&cursor, record->flow.protocol) & FC_HANDSHAKE_FLAGS;
}
