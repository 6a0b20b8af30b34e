#include "decoder.h"

#include "records.h"

enum fc_export fc_claimed_export(struct fc_wire bytes)
{
    switch (fc_wire_number(&bytes, 2)) {
    case 5:
        return FC_NETFLOW5;
    case 9:
        return FC_NETFLOW9;
    case 10:
        return FC_IPFIX;
    default:
        return bytes.left >= 2 && fc_number_at(bytes.at - 2, 4) == 5 ? FC_SFLOW : FC_NO_EXPORT;
    }
}

/* Whether a header of that size is followed by nothing, or by a set that fits. */
static bool has_sound_set(const struct fc_datagram *datagram, size_t header_size, u32 templates_id)
{
    struct fc_wire bytes = datagram->bytes;
    fc_wire_cut(&bytes, header_size);
    if (bytes.overrun || fc_is_zeros(bytes))
        return !bytes.overrun;
    u32 id = fc_wire_number(&bytes, 2), size = fc_wire_number(&bytes, 2);
    return (id - templates_id < 2 || id >= FC_FIRST_TEMPLATE_ID) && size >= 4 &&
           header_size + size <= datagram->size;
}

bool fc_is_export(const struct fc_datagram *datagram)
{
    struct fc_wire bytes = datagram->bytes;
    struct fc_host agent;
    u32 second = fc_wire_number(&bytes, 4) & 0xffff;
    switch (fc_claimed_export(datagram->bytes)) {
    case FC_NETFLOW5: /* its count of records */
        return datagram->bytes.left >= 24 && second &&
               (datagram->size == 24 + 48 * second || (second <= 30 && datagram->size >= 24 + 48));
    case FC_NETFLOW9:
        return has_sound_set(datagram, 20, 0);
    case FC_IPFIX: /* its size */
        return second >= 16 && has_sound_set(datagram, 16, 2);
    case FC_SFLOW:
        bytes = datagram->bytes;
        return fc_sflow_agent(&bytes, &agent) && bytes.left >= 16;
    default:
        return false;
    }
}

static bool is_allowed(const struct fc_decoder *decoder, struct fc_host sender)
{
    for (size_t i = 0; i < decoder->allowed_count; i++)
        if (memcmp(&decoder->allowed[i].first, &sender, sizeof sender) <= 0 &&
            memcmp(&sender, &decoder->allowed[i].last, sizeof sender) <= 0)
            return true;
    return !decoder->allowed_count;
}

static void add_heard(struct fc_heard *total, const struct fc_heard *more, i64 lost)
{
    total->datagrams++;
    total->records += more->records;
    total->tcp_records += more->tcp_records;
    total->with_flags += more->with_flags;
    total->protocols |= more->protocols;
    total->lost = lost < 0 && (u64)-lost > total->lost ? 0 : total->lost + (u64)lost;
    for (enum fc_skip reason = 0; reason < FC_SKIPS; reason++)
        total->skipped[reason] += more->skipped[reason];
}

void fc_decode(struct fc_decoder *decoder, struct fc_batch *batch,
               const struct fc_datagram *datagram)
{
    static __typeof__(fc_decode_ipfix) *const decoders[] = {
        [FC_NETFLOW5] = fc_decode_netflow5,
        [FC_NETFLOW9] = fc_decode_netflow9,
        [FC_IPFIX] = fc_decode_ipfix,
        [FC_SFLOW] = fc_decode_sflow,
    };
    struct fc_host host = datagram->sender;
    if (!is_allowed(decoder, host)) {
        decoder->strays.skipped[FC_SKIP_REFUSED]++;
        decoder->last_stray = host;
        return;
    }
    if (!fc_is_export(datagram))
        return fc_skip_datagram(decoder, host, FC_SKIP_MALFORMED);
    enum fc_export protocol = fc_claimed_export(datagram->bytes);
    if (protocol == FC_SFLOW)
        fc_sflow_agent(&(struct fc_wire){datagram->bytes.at, datagram->bytes.left, false}, &host);
    struct fc_exporter *exporter = fc_exporter_at(decoder, host, true);
    if (!exporter)
        return fc_skip_datagram(decoder, host, FC_SKIP_EXPORTER_LIMIT);

    struct fc_decoding decoding = {decoder, batch, exporter, .heard.protocols = 1u << protocol,
                                   .scope.port = datagram->port};
    decoders[protocol](&decoding, datagram->bytes);
    if (datagram->bytes.left < datagram->size)
        decoding.heard.skipped[FC_SKIP_TRUNCATED]++;
    else if (decoding.damaged)
        decoding.heard.skipped[FC_SKIP_MALFORMED]++;
    i64 lost = fc_sequences_follow(&exporter->sequences, decoding.scope, decoding.numbering);
    if (batch)
        add_heard(&exporter->heard, &decoding.heard, lost);
    if (decoding.heard.sampling_rate > exporter->heard.sampling_rate)
        exporter->heard.sampling_rate = decoding.heard.sampling_rate;
}
