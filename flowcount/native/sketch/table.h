/* A sample's keys as rows of one size, which are quick to select from and to count in groups. */
#pragma once

#include "sample.h"

struct fc_row {
    struct fc_fields fields; /* of version 0 if the key was lost: it counts, but is in no group */
    u8 left;                 /* 1 unless one of the other sketches holds the key */
    u8 padding;
};

struct fc_table {
    const struct fc_row *rows;
    size_t count;
    u32 seed; /* it keeps a sender from making groups collide */
};

#define FC_MAX_OTHERS 2

/* A plain sketch whose keys are crossed off. Past its last values nothing can be judged, so it
 * also narrows the range that counts. */
struct fc_other {
    const u32 *cells;
    struct fc_shape shape;
};

struct fc_reach {
    size_t stored, full_buckets; /* of the sample */
    double share;                /* of the hash range in which every key could be judged */
    bool exact;                  /* that is all of it */
};

/* The keys within that range. Returns the rows, which the caller frees, or NULL without memory. */
struct fc_row *fc_table_of(struct fc_entries entries, const struct fc_sample_kind *kind,
                           const struct fc_other *others, size_t other_count,
                           struct fc_reach *reach, size_t *count);

/* Copy the rows for which `where` is as `wanted`, and with `only_left` no others. Returns how many.
 */
size_t fc_table_select(struct fc_table table, struct fc_where where, bool wanted, bool only_left,
                       struct fc_row *out);

struct fc_group {
    u32 keys, left;
    struct fc_row example; /* masked */
};

struct fc_groups {
    struct fc_group *listed; /* the caller frees them */
    size_t listed_count;
    size_t count; /* of all groups */
};

/* The `top` groups with the most keys, or with the most that are left, of those that have `least`.
 * `masks` tell groups apart, in IPv4 and in IPv6. False if memory ran out. */
bool fc_table_groups(struct fc_table table, const struct fc_row masks[2], bool by_left, u32 least,
                     size_t top, struct fc_groups *groups);
