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
                        const struct fc_flow *flow, enum fc_verdict verdict)
{
    struct fc_tally *tally = tally_for(decoding, index, side);
    if (tally) {
        fc_batch_select(decoding->batch, tally);
        fc_batch_add_flow(decoding->batch, flow, verdict);
    }
    return tally;
}

/* A flow that no interface takes, or that one has no room for, counts for the whole exporter. */
FC_INLINE bool count_flow(struct fc_decoding *decoding, const struct fc_flow *flow,
                          enum fc_verdict verdict, u32 input, u32 output)
{
    bool placed = decoding->decoder->by_interface && (input || output);
    if (placed && input)
        placed = count_at(decoding, input, FC_SIDE_IN, flow, verdict);
    if (decoding->decoder->by_interface && output)
        placed &= count_at(decoding, output, FC_SIDE_OUT, flow, verdict);
    return placed || count_at(decoding, 0, FC_WHOLE_EXPORTER, flow, verdict);
}

void fc_count_record(struct fc_decoding *decoding, const struct fc_flow_record *record)
{
    if (!decoding->batch)
        return;
    if (!record->flow.version) {
        decoding->heard.skipped[FC_SKIP_NO_ADDRESSES]++;
        return;
    }
    if (!count_flow(decoding, &record->flow, record->verdict, record->input, record->output)) {
        decoding->heard.skipped[FC_SKIP_FAILED]++;
        return;
    }
    decoding->heard.records++;
    bool is_tcp = record->flow.protocol == FC_IP_TCP;
    decoding->heard.tcp_records += is_tcp;
    decoding->heard.with_flags += is_tcp && record->flow.tcp_flags;
    if (record->answered) {
        struct fc_flow back = fc_reverse_of(&record->flow);
        back.tcp_flags = record->reverse_tcp_flags;
        count_flow(decoding, &back, record->verdict, record->output, record->input);
    }
}

void fc_dissect_sampled(const struct fc_decoding *decoding, struct fc_wire header, u32 layer,
                        struct fc_flow_record *record)
{
    struct fc_cursor cursor = {header.at, (u32)header.left, 0};
    record->verdict = fc_dissect(&cursor, layer, &decoding->decoder->tunnelling, &record->flow);
    record->flow.tcp_flags = fc_tcp_flags_at(&cursor, 0) & FC_HANDSHAKE_FLAGS;
}
