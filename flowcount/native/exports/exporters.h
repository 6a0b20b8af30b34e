/* What a decoder knows of the exporters.
 *
 * All that it holds is capped for each exporter, so one cannot push out what another needs.
 */
#pragma once

#include "../sketch/batch.h"
#include "templates.h"

#define FC_MAX_OUTLETS 1024 /* for each exporter: an ifIndex takes two */

/* capture/exports/heard.py names these three. */
enum fc_export { FC_NETFLOW5, FC_NETFLOW9, FC_IPFIX, FC_SFLOW, FC_NO_EXPORT };

enum fc_skip {
    FC_SKIP_NO_TEMPLATE,
    FC_SKIP_NO_ADDRESSES,
    FC_SKIP_MALFORMED,
    FC_SKIP_TRUNCATED,
    FC_SKIP_FRAGMENT,
    FC_SKIP_TEMPLATE_LIMIT,
    FC_SKIP_EXPORTER_LIMIT,
    FC_SKIP_REFUSED,
    FC_SKIP_FAILED,
    FC_SKIP_UNSUPPORTED,
    FC_SKIPS,
};

enum fc_oddity { FC_SEVERAL_SENDERS, FC_NO_PROTOCOL };

/* Since it was last taken. */
struct fc_heard {
    u64 datagrams, records, lost;
    u64 sampling_rate;           /* the highest stated, or 0 */
    u64 protocols;               /* a bit for each fc_export */
    u64 tcp_records, with_flags; /* those of them that had SYN or ACK */
    u64 skipped[FC_SKIPS];
    u64 oddities; /* a bit for each fc_oddity */
};

enum fc_side { FC_WHOLE_EXPORTER, FC_SIDE_IN, FC_SIDE_OUT };

/* Where records go. */
struct fc_outlet {
    u32 index; /* an ifIndex, or 0 */
    enum fc_side side;
    struct fc_tally *tally; /* NULL if there was no room for one */
};

struct fc_exporter {
    struct fc_host host;
    struct fc_heard heard;
    struct fc_templates templates;
    struct fc_sequences sequences;
    u32 outlet_count;
    struct fc_outlet outlets[FC_MAX_OUTLETS];
};

struct fc_range {
    struct fc_host first, last;
};

struct fc_decoder {
    /* Set by the caller. */
    u32 now; /* when the datagram arrived, in seconds on any clock; 0 if that is unknown */
    u32 max_exporters;
    bool by_interface;
    const struct fc_range *allowed; /* with none, any sender is */
    size_t allowed_count;
    struct fc_tunnelling tunnelling; /* for sampled headers */
    /* At an outlet's first record, give it a tally if there is room for one. After a failure it
     * returns false, and is asked again at the next record. */
    bool (*open)(struct fc_decoder *decoder, struct fc_host exporter, struct fc_outlet *outlet);

    struct fc_heard strays; /* of no exporter */
    struct fc_host last_stray;
    u32 exporter_count;
    struct fc_exporter **exporters;
};

void fc_decoder_free(struct fc_decoder *decoder);

/* With `add`, NULL means that there is no room. */
struct fc_exporter *fc_exporter_at(struct fc_decoder *decoder, struct fc_host host, bool add);

/* Count a datagram that will not be decoded: for its sender, if that is an exporter. */
void fc_skip_datagram(struct fc_decoder *decoder, struct fc_host sender, enum fc_skip reason);
