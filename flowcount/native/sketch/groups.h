/* Answering "who?": the keys of a sample, counted in groups. */
#pragma once

#include "sample.h"

#define FC_MAX_OTHERS 2

/* A plain sketch whose keys are left out. Past its last values nothing can be judged, so it also
 * narrows the range that counts. */
struct fc_other {
    const u32 *cells;
    struct fc_shape shape;
};

struct fc_question {
    struct fc_where where;
    struct fc_fields masks[2]; /* what tells groups apart, in IPv4 and in IPv6 */
    struct fc_other others[FC_MAX_OTHERS];
    size_t other_count;
};

struct fc_group {
    u32 keys;
    struct fc_fields fields;
};

struct fc_answer {
    size_t stored, full_buckets;
    double share;            /* of the hash range in which every key could be judged */
    bool exact;              /* that is all of it */
    size_t matched;          /* keys, in all groups */
    struct fc_group *groups; /* largest first; the caller frees them */
    size_t group_count;
};

/* The `top` largest groups: of those with `least` keys, unless the answer is exact. False if
 * memory ran out. */
bool fc_sample_groups(struct fc_entries entries, const struct fc_sample_kind *kind,
                      const struct fc_question *question, u32 least, size_t top,
                      struct fc_answer *answer);
