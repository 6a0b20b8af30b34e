/* What the decoders of the protocols share: one datagram on its way, and the record that it gives.
 */
#pragma once

#include "exporters.h"
#include "flags.h"

struct fc_decoding {
    struct fc_decoder *decoder;
    struct fc_batch *batch; /* or NULL */
    struct fc_exporter *exporter;
    struct fc_heard heard;
    struct fc_scope scope;
    struct fc_numbering numbering;
    struct fc_sequence *sender;
    u64 template_clock; /* as the datagram began */
    bool damaged;
};

struct fc_flow_record {
    struct fc_flow flow; /* of version 0 if it has no addresses */
    enum fc_verdict verdict;
    u32 input, output; /* ifIndexes, or 0 */
    bool answered;     /* the reverse flow was seen too */
    bool summed;       /* it is no single packet, so its flags are in the totals */
    struct fc_totals forward, reverse;
};

/* Each takes a datagram that fc_is_export has passed. */
void fc_decode_netflow5(struct fc_decoding *decoding, struct fc_wire datagram);
void fc_decode_netflow9(struct fc_decoding *decoding, struct fc_wire datagram);
void fc_decode_ipfix(struct fc_decoding *decoding, struct fc_wire datagram);
void fc_decode_sflow(struct fc_decoding *decoding, struct fc_wire datagram);

/* False if the header is cut or names no kind of address. An agent that is unset or loopback names
 * no router, and leaves `agent` alone. */
bool fc_sflow_agent(struct fc_wire *datagram, struct fc_host *agent);

/* Once the scope and the header's part of the numbering are read. */
void fc_find_sender(struct fc_decoding *decoding);

void fc_count_record(struct fc_decoding *decoding, const struct fc_flow_record *record);

/* Fill the record from the start of a packet, at a header of type `layer`. */
void fc_dissect_sampled(const struct fc_decoding *decoding, struct fc_wire header, u32 layer,
                        struct fc_flow_record *record);

/* A stated rate of 0 means that nothing is sampled. */
FC_INLINE void fc_note_rate(struct fc_decoding *decoding, u64 one_in)
{
    one_in += !one_in;
    if (one_in > decoding->heard.sampling_rate && one_in <= UINT32_MAX)
        decoding->heard.sampling_rate = one_in;
}

FC_INLINE struct fc_address fc_address_at(const u8 *at, u8 version)
{
    u64 words[2];
    u32 word;
    if (version == 4)
        return memcpy(&word, at, sizeof word), (struct fc_address){fc_le(32, word), 0};
    memcpy(words, at, sizeof words);
    return (struct fc_address){fc_le(64, words[0]), fc_le(64, words[1])};
}

FC_INLINE u32 fc_ports_of(u64 src_port, u64 dst_port)
{
    return __builtin_bswap32((u32)src_port << 16 | (u16)dst_port);
}

/* Exporters keep ICMP's type and the like in the ports, so a protocol that has none gets zeros. */
FC_INLINE struct fc_flow fc_flow_between(const u8 *src, const u8 *dst, u8 version, u64 protocol,
                                         u64 src_port, u64 dst_port)
{
    return (struct fc_flow){
        .src = fc_address_at(src, version),
        .dst = fc_address_at(dst, version),
        .ports = fc_has_ports((u8)protocol) ? fc_ports_of(src_port, dst_port) : 0,
        .protocol = (u8)protocol,
        .tcp_flags = fc_is_icmp((u8)protocol) && dst_port >> 8
                         ? fc_icmp_flags((u8)protocol, (u8)(dst_port >> 8))
                         : 0,
        .version = version,
    };
}
