#include "decoder.h"

#include "records.h"

enum fc_export fc_claimed_export(struct fc_wire bytes)
{
    switch (fc_wire_number(&bytes, 2)) {
    case 1:
    case 5:
    case 7:
        return FC_NETFLOW5;
    case 9:
        return FC_NETFLOW9;
    case 10:
        return FC_IPFIX;
    case 0: {
        u32 version = fc_wire_number(&bytes, 2);
        return version == 2 || version == 4 || version == 5 ? FC_SFLOW : FC_NO_EXPORT;
    }
    default:
        return FC_NO_EXPORT;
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

/* What follows a balancer's PROXY v2 header, as from the sender that it names; or else itself. */
static struct fc_datagram unwrapped(const struct fc_datagram *datagram)
{
    static const u8 signature[] = {13, 10, 13, 10, 0, 13, 10, 'Q', 'U', 'I', 'T', 10};
    struct fc_datagram inner = *datagram;
    if (inner.bytes.left < 16 || memcmp(inner.bytes.at, signature, sizeof signature))
        return inner;
    fc_wire_cut(&inner.bytes, sizeof signature + 1);
    u32 family = fc_wire_number(&inner.bytes, 1) >> 4;
    size_t size = family == 1 ? 4 : family == 2 ? 16 : 0;
    struct fc_wire ends = fc_wire_cut(&inner.bytes, fc_wire_number(&inner.bytes, 2));
    inner.size -= datagram->bytes.left - inner.bytes.left;
    if (size && ends.left >= 2 * size + 4) {
        inner.sender = fc_host_at(ends.at, size);
        inner.port = (u16)fc_number_at(ends.at + 2 * size, 2);
    }
    return inner;
}

/* Its records are sums over many flows. */
static bool is_netflow8(const struct fc_datagram *datagram)
{
    const u8 *at = datagram->bytes.at;
    if (datagram->bytes.left < 28 || fc_number_at(at, 2) != 8)
        return false;
    size_t count = fc_number_at(at + 2, 2), size = datagram->size - 28;
    return count && size % (4 * count) == 0 && size / count - 28 <= 16 && at[22] - 1u < 14;
}

static bool is_readable(const struct fc_datagram *datagram)
{
    struct fc_wire bytes = datagram->bytes;
    struct fc_host agent;
    u32 first = fc_wire_number(&bytes, 2), second = fc_wire_number(&bytes, 2);
    switch (fc_claimed_export(datagram->bytes)) {
    case FC_NETFLOW5:   /* its count of records */
        if (first != 5) /* rare, so other traffic must not pass for them */
            return datagram->bytes.left >= 24 && second - 1 < 30 &&
                   datagram->size == (first == 1 ? 16 + 48 * second : 24 + 52 * second);
        return datagram->bytes.left >= 24 && second &&
               (datagram->size == 24 + 48 * second || (second <= 30 && datagram->size >= 24 + 48));
    case FC_NETFLOW9:
        return has_sound_set(datagram, 20, 0);
    case FC_IPFIX: /* its size */
        return second >= 16 && has_sound_set(datagram, 16, 2);
    case FC_SFLOW:
        bytes = datagram->bytes;
        if (!fc_sflow_agent(&bytes, &agent) || bytes.left < 16)
            return false;
        /* The old versions always have an agent, some samples, and a first one of two kinds. */
        return second == 5 ||
               (fc_number_at(datagram->bytes.at + 4, 4) &&
                fc_number_at(bytes.at + 8, 4) - 1 < 1024 && fc_number_at(bytes.at + 12, 4) - 1 < 2);
    default:
        return false;
    }
}

bool fc_is_export(const struct fc_datagram *datagram)
{
    struct fc_datagram inner = unwrapped(datagram);
    return is_readable(&inner) || is_netflow8(&inner);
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
    total->oddities |= more->oddities;
    total->protocols |= more->protocols;
    total->lost = lost < 0 && (u64)-lost > total->lost ? 0 : total->lost + (u64)lost;
    for (enum fc_skip reason = 0; reason < FC_SKIPS; reason++)
        total->skipped[reason] += more->skipped[reason];
}

void fc_decode(struct fc_decoder *decoder, struct fc_batch *batch,
               const struct fc_datagram *received)
{
    static __typeof__(fc_decode_ipfix) *const decoders[] = {
        [FC_NETFLOW5] = fc_decode_netflow5,
        [FC_NETFLOW9] = fc_decode_netflow9,
        [FC_IPFIX] = fc_decode_ipfix,
        [FC_SFLOW] = fc_decode_sflow,
    };
    const struct fc_datagram inner = unwrapped(received), *datagram = &inner;
    if (!is_allowed(decoder, received->sender)) { /* whatever a PROXY header claims */
        decoder->strays.skipped[FC_SKIP_REFUSED]++;
        decoder->last_stray = received->sender;
        return;
    }
    struct fc_host host = datagram->sender;
    if (!is_readable(datagram)) {
        if (batch)
            fc_skip_datagram(decoder, host,
                             is_netflow8(datagram) ? FC_SKIP_UNSUPPORTED : FC_SKIP_MALFORMED);
        return;
    }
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
    i64 lost = 0;
    if (decoding.sender) { /* NetFlow v1 has no sequence numbers */
        lost = fc_sequences_follow(&exporter->sequences, decoding.sender, decoding.numbering);
        decoding.heard.oddities |= (u64)decoding.sender->shared << FC_SEVERAL_SENDERS;
    }
    if (batch)
        add_heard(&exporter->heard, &decoding.heard, lost);
    if (decoding.heard.sampling_rate > exporter->heard.sampling_rate)
        exporter->heard.sampling_rate = decoding.heard.sampling_rate;
}
