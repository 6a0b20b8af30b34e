/* Where one stream of packets is counted: a sketch for each key, and the packets by verdict. */
#pragma once

#include "../packet/keys.h"
#include "../packet/tunnel.h"
#include "collector.h"

/* Clues to why a count may not be what the user wanted. Each is one of these plus a number.
 * present/advice.py reads them. */
enum fc_clue {
    FC_CLUE_OBSTACLE = 0,                  /* a layer that led to no IP header */
    FC_CLUE_HIDDEN_BY = FC_LAYER_UNKNOWN,  /* a tag, but for which the filter would have matched */
    FC_CLUE_TUNNEL = 2 * FC_LAYER_UNKNOWN, /* a tunnel that was not entered */
    FC_CLUE_LIKENESS =
        FC_CLUE_TUNNEL + (int)FC_TUNNELS, /* a link type under which it would hold IP */
    FC_CLUES = FC_CLUE_LIKENESS + 512,
};

struct fc_sampling {
    struct fc_collector collectors[FC_KEYS];
    u32 *answers[FC_KEYS]; /* a plain sketch, or NULL */
    struct fc_shape answer_shape;
    struct fc_where where; /* which packets are sampled */
};

struct fc_tally {
    struct fc_shape shape;
    u32 seed;
    struct fc_tunnelling tunnelling;
    u32 *cells[FC_KEYS]; /* NULL for a key that is off */
    struct fc_sampling sampling;
    struct fc_tally
        *step;     /* NULL, or one whose samples get the same packets, to be emptied often */
    u64 identity;  /* unlike any other tally's, and its own before it was last emptied */
    u8 flags_mask; /* the TCP flags that any of its keys needs */
    u64 packets[FC_VERDICTS];
    u64 *clues;   /* FC_CLUES counts, allocated for the first; nearly all its pages stay unused */
    u64 *touched; /* for each key, a bit for each bucket that fc_tally_add has changed */
};

/* After the fields up to `cells` are set, and for the second any `answers`. Both are false if
 * memory ran out. */
bool fc_tally_init(struct fc_tally *tally);
bool fc_tally_sample(struct fc_tally *tally, struct fc_sample_kind kind);
void fc_tally_free(struct fc_tally *tally);

/* To be called whenever its sketches are emptied. */
void fc_tally_renew(struct fc_tally *tally);

void fc_note_clue(struct fc_tally *tally, u32 clue);

/* These two cost what the hashes do, however large the sketches are. The first is fc_sketch_add.
 * The second sums up what it has added, for each key, and leaves the sketches empty. */
size_t fc_tally_add(struct fc_tally *tally, enum fc_key key, const u64 *hashes, size_t count,
                    u64 *changed);
void fc_tally_drain(struct fc_tally *tally, struct fc_summary summaries[FC_KEYS]);
