/* The senders behind one address, told apart by their sequence numbers and uptimes, and what those
 * numbers say was lost.
 *
 * A sequence is a run of datagrams that follow one another. A restart, another router behind the
 * same relay, a long gap and a late datagram that fills no short gap each begin a new one.
 */
#pragma once

#include "wire.h"

#define FC_MAX_SEQUENCES 256 /* for each exporter; the one longest unheard makes room */
#define FC_MAX_GAPS 16       /* for each sequence; the oldest makes room */

/* Within which a sequence's or a template's number means something, beside the exporter. */
struct fc_scope {
    u32 domain;
    u16 version, port;
};

/* What a datagram says of itself. */
struct fc_numbering {
    u32 number;
    u32 units;              /* by how much the standard has the next number rise */
    u32 records, templates; /* which some exporters count instead */
    bool units_unknown;     /* some data could not be read */
    u32 uptime, time;       /* in milliseconds and in seconds; 0 if the protocol has none */
};

/* A few numbers that were skipped, and whose datagrams may yet come. */
struct fc_gap {
    u32 first;
    u16 size, missing;
};

struct fc_sequence {
    struct fc_scope scope;
    struct fc_numbering last;
    bool standard;    /* it has taken a step that only the standard explains */
    bool restarted;   /* it began as a sender does that has just started */
    bool ended;       /* it has been silent since another began so */
    bool replaced;    /* and that one has its port */
    bool shared;      /* it takes turns with another, so they are two senders */
    u32 turns;        /* how often it went on exactly, after another had been heard */
    u64 missing;      /* that may yet come late */
    u64 begun, heard; /* by the clock of fc_sequences */
    u64 family;       /* the same for those that began close to one another's numbers */
    struct fc_gap gaps[FC_MAX_GAPS];
    u32 gap_count;
};

struct fc_sequences {
    struct fc_sequence held[FC_MAX_SEQUENCES];
    u32 count;
    u64 clock;
};

/* The sequence that a datagram with this header goes on, or begins. */
struct fc_sequence *fc_sequence_of(struct fc_sequences *sequences, struct fc_scope scope,
                                   struct fc_numbering header);

/* Whether `sequence` may be the same sender as `other`, and so use its templates. */
bool fc_may_be_same_sender(const struct fc_sequence *sequence, const struct fc_sequence *other);

/* Once the datagram is read: how many units are newly missing; negative if some were not lost. */
i64 fc_sequences_follow(struct fc_sequences *sequences, struct fc_sequence *sequence,
                        struct fc_numbering now);
