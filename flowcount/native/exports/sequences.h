/* What an exporter's sequence numbers say was lost. No data is ever dropped for them. */
#pragma once

#include "templates.h"

#define FC_MAX_SEQUENCES 256 /* for each exporter; the one longest unheard makes room */

/* What a datagram says of itself. */
struct fc_numbering {
    u32 number;
    u32 units;              /* by how much the standard has the next number rise */
    u32 records, templates; /* which some exporters count instead */
    bool units_unknown;     /* some data could not be read */
};

struct fc_sequence {
    struct fc_scope scope;
    struct fc_numbering last;
    bool standard; /* it has taken a step that only the standard explains */
    u64 missing;   /* that may yet come late */
    u64 heard;
};

struct fc_sequences {
    struct fc_sequence held[FC_MAX_SEQUENCES];
    u32 count;
    u64 clock;
};

/* How many units are newly missing; negative if missing ones have come after all. */
i64 fc_sequences_follow(struct fc_sequences *sequences, struct fc_scope scope,
                        struct fc_numbering now);
