/* A flow's fields as bytes in network order, which can be masked, compared and sorted.
 * sketch/fields.py writes the masks and the conditions. */
#pragma once

#include "../packet/hash.h"

#include <stddef.h>
#include <string.h>

struct fc_fields {
    u8 version;
    u8 src_ip[16], dst_ip[16]; /* an IPv4 address is the first four bytes */
    u8 src_port[2], dst_port[2], protocol[1];
};

/* The field at `offset` lies from `low` to `high`. */
struct fc_condition {
    u8 offset, size, version; /* 0 for either */
    u8 low[16], high[16];
};

/* For each field that has conditions, one of them must hold. */
struct fc_where {
    const struct fc_condition *conditions;
    size_t count;
};

#define FC_MAX_KEY_SIZE (sizeof(struct fc_fields) - 1)

struct fc_fields fc_fields_from(const struct fc_flow *flow);
bool fc_is_where(const struct fc_fields *fields, struct fc_where where);

/* Fields that match only by their reply become that reply's, so `where` names their ends. */
void fc_turn_to_match(struct fc_fields *fields, struct fc_where where);
bool fc_where_is_sound(struct fc_where where);

FC_INLINE u32 fc_key_size(enum fc_key key, u8 version)
{
    u32 fields = fc_fields_of(key), address = version == 6 ? 16 : 4;
    return (fields & FC_SRC_IP ? address : 0) + (fields & FC_DST_IP ? address : 0) +
           (fields & FC_SRC_PORT ? 2 : 0) + (fields & FC_DST_PORT ? 2 : 0) +
           (fields & FC_PROTOCOL ? 1 : 0);
}

void fc_pack_key(const struct fc_flow *flow, enum fc_key key, u8 *bytes);

FC_INLINE struct fc_address fc_load_address(const u8 **bytes, u8 version)
{
    u64 words[2] = {0};
    u32 word;
    if (version == 6)
        memcpy(words, *bytes, sizeof words);
    else
        memcpy(&word, *bytes, sizeof word);
    *bytes += version == 6 ? sizeof words : sizeof word;
    return version == 6 ? (struct fc_address){fc_le(64, words[0]), fc_le(64, words[1])}
                        : (struct fc_address){fc_le(32, word), 0};
}

FC_INLINE u32 fc_load_port(const u8 **bytes)
{
    *bytes += 2;
    return (*bytes)[-2] | (u32)(*bytes)[-1] << 8;
}

/* The fields that the key lacks come back as 0. */
FC_INLINE struct fc_flow fc_unpack_key(const u8 *bytes, enum fc_key key, u8 version)
{
    u32 has = fc_fields_of(key);
    struct fc_flow flow = {.version = version};
    if (has & FC_SRC_IP)
        flow.src = fc_load_address(&bytes, version);
    if (has & FC_DST_IP)
        flow.dst = fc_load_address(&bytes, version);
    if (has & FC_SRC_PORT)
        flow.ports = fc_load_port(&bytes);
    if (has & FC_DST_PORT)
        flow.ports |= fc_load_port(&bytes) << 16;
    if (has & FC_PROTOCOL)
        flow.protocol = *bytes;
    return flow;
}
