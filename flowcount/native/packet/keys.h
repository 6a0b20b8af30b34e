/* What is counted. sketch/keys.py has the same table, and a test holds the two together. */
#pragma once

#include "flow.h"

/* A key's bytes are its fields, in this order, as they are on the wire. */
enum fc_field {
    FC_SRC_IP = 1,
    FC_DST_IP = 2,
    FC_SRC_PORT = 4,
    FC_DST_PORT = 8,
    FC_PROTOCOL = 16,
    FC_LOWER_END_FIRST = 32, /* no field, but their order: both directions become one */
};

#define FC_ADDRESSES (FC_SRC_IP | FC_DST_IP)
#define FC_FIVE_TUPLE (FC_ADDRESSES | FC_SRC_PORT | FC_DST_PORT | FC_PROTOCOL)

/* Which packets have a key. */
enum fc_need {
    FC_NEEDS_ADDRESSES, /* a later fragment or a cut packet still tells who talked to whom */
    FC_NEEDS_FLOW,
    FC_NEEDS_PORTS,
};

/* clang-format off */
#define FC_KEY_TABLE(ROW)                                                                          \
    ROW(flow,         FC_NEEDS_FLOW,      FC_FIVE_TUPLE)                                           \
    ROW(conversation, FC_NEEDS_FLOW,      FC_FIVE_TUPLE | FC_LOWER_END_FIRST)                      \
    ROW(src_ip,       FC_NEEDS_ADDRESSES, FC_SRC_IP)                                               \
    ROW(dst_ip,       FC_NEEDS_ADDRESSES, FC_DST_IP)                                               \
    ROW(dst_port,     FC_NEEDS_PORTS,     FC_DST_PORT | FC_PROTOCOL)

#define FC_KEY_NUMBER(name, need, fields) FC_KEY_##name,
enum fc_key { FC_KEY_TABLE(FC_KEY_NUMBER) FC_KEYS };
/* clang-format on */

/* Chains of tests and not arrays, so that they fold away wherever the key is a constant. */
FC_INLINE u32 fc_fields_of(enum fc_key key)
{
#define FC_KEY_FIELDS(name, need, fields) key == FC_KEY_##name ? (fields):
    return FC_KEY_TABLE(FC_KEY_FIELDS) 0;
}

FC_INLINE enum fc_need fc_need_of(enum fc_key key)
{
#define FC_KEY_NEED(name, need, fields) key == FC_KEY_##name ? (need):
    return FC_KEY_TABLE(FC_KEY_NEED) FC_NEEDS_FLOW;
}

FC_INLINE bool fc_has_key(const struct fc_flow *flow, enum fc_verdict verdict, enum fc_key key)
{
    enum fc_need need = fc_need_of(key);
    if (need == FC_NEEDS_ADDRESSES)
        return flow->version != 0;
    return verdict == FC_FLOW && (need == FC_NEEDS_FLOW || fc_has_ports(flow->protocol));
}
