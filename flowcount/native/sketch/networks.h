/* How many of a table's rows lie in each of many networks, in one pass. */
#pragma once

#include "table.h"

#define FC_MAX_NETWORKS 64

/* The addresses from this one up to the next stretch's. An IPv4 address is `high` alone. */
struct fc_stretch {
    u64 high, low;
    u64 networks; /* a bit for each that holds them */
};

/* Ascending, and the first starts at address 0. */
struct fc_stretches {
    const struct fc_stretch *at;
    size_t count;
};

/* Of the rows that are left, by source and then by destination. `stretches` are IPv4's and IPv6's.
 * With `either_way`, a row counts on both sides if it does on one. False if memory ran out. */
bool fc_table_networks(struct fc_table table, const struct fc_stretches stretches[2],
                       bool either_way, u32 counts[2][FC_MAX_NETWORKS]);
