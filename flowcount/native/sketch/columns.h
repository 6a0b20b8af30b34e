/* The library's bulk inputs: arrays of numbers, and tables of flows. */
#pragma once

#include "batch.h"

enum fc_column_kind {
    FC_COLUMN_ABSENT,
    FC_COLUMN_SIGNED,
    FC_COLUMN_UNSIGNED,
    FC_COLUMN_FLOAT,     /* NaN is a missing value */
    FC_COLUMN_ADDRESSES, /* each a struct fc_packed_address */
};

struct fc_column {
    enum fc_column_kind kind;
    const u8 *first;
    ptrdiff_t stride;
    size_t size; /* of a value */
    bool big_endian;
};

struct fc_packed_address {
    u8 version; /* 0 if it is missing */
    u8 bytes[16];
};

/* A protocol that is ICMP or ICMPv6, by the row's IP version. */
#define FC_EITHER_ICMP (-1)

enum fc_flow_column {
    FC_SRC_COLUMN,
    FC_DST_COLUMN,
    FC_SRC_PORT_COLUMN,
    FC_DST_PORT_COLUMN,
    FC_PROTOCOL_COLUMN,
    FC_FLOW_COLUMNS
};

/* Both return the number of rows that were counted, and stop at a wrong value. */
size_t fc_add_numbers(u32 *cells, struct fc_shape shape, u32 seed, struct fc_column column,
                      size_t rows);
size_t fc_add_flow_rows(struct fc_tally *tally, const struct fc_column columns[FC_FLOW_COLUMNS],
                        size_t rows);

u64 fc_hash_bytes(const u8 *bytes, size_t size, u32 seed);

/* As its eight bytes, little-endian. */
u64 fc_hash_number(u64 number, u32 seed);
