#include "fields.h"

#include <string.h>

/* A flag in a condition's version: a flow also matches if its reverse does. */
#define EITHER_WAY 0x80

static void store_address(u8 *bytes, struct fc_address address)
{
    u64 words[2] = {fc_le(64, address.head), fc_le(64, address.tail)};
    memcpy(bytes, words, sizeof words);
}

struct fc_fields fc_fields_from(const struct fc_flow *flow)
{
    u32 ports = flow->ports;
    struct fc_fields fields = {
        .version = flow->version,
        .src_port = {(u8)ports, (u8)(ports >> 8)},
        .dst_port = {(u8)(ports >> 16), (u8)(ports >> 24)},
        .protocol = {flow->protocol},
    };
    store_address(fields.src_ip, flow->src);
    store_address(fields.dst_ip, flow->dst);
    return fields;
}

static bool meets(const struct fc_fields *fields, struct fc_where where)
{
    u64 asked = 0, met = 0; /* a bit for each field, at its offset */
    for (const struct fc_condition *each = where.conditions; where.count--; each++) {
        const u8 *value = (const u8 *)fields + each->offset;
        asked |= 1ULL << each->offset;
        u8 version = (u8)(each->version & ~EITHER_WAY);
        if (each->size && (*value < *each->low || *value > *each->high))
            continue; /* the first byte settles most, with no call */
        if ((!version || version == fields->version) && memcmp(each->low, value, each->size) <= 0 &&
            memcmp(value, each->high, each->size) <= 0)
            met |= 1ULL << each->offset;
    }
    return met == asked;
}

static struct fc_fields reversed(const struct fc_fields *fields)
{
    struct fc_fields reverse = *fields;
    memcpy(reverse.src_ip, fields->dst_ip, sizeof reverse.src_ip);
    memcpy(reverse.dst_ip, fields->src_ip, sizeof reverse.dst_ip);
    memcpy(reverse.src_port, fields->dst_port, sizeof reverse.src_port);
    memcpy(reverse.dst_port, fields->src_port, sizeof reverse.dst_port);
    return reverse;
}

bool fc_is_where(const struct fc_fields *fields, struct fc_where where)
{
    if (meets(fields, where))
        return true;
    if (!(where.conditions->version & EITHER_WAY))
        return false;
    struct fc_fields reverse = reversed(fields);
    return meets(&reverse, where);
}

void fc_turn_to_match(struct fc_fields *fields, struct fc_where where)
{
    if (where.count && where.conditions->version & EITHER_WAY && !meets(fields, where))
        *fields = reversed(fields);
}

bool fc_where_is_sound(struct fc_where where)
{
    for (const struct fc_condition *each = where.conditions; where.count--; each++)
        if (each->size > sizeof each->low ||
            each->offset + each->size > (int)sizeof(struct fc_fields))
            return false;
    return true;
}

static u8 *append(u8 *to, const u8 *from, size_t size)
{
    memcpy(to, from, size);
    return to + size;
}

void fc_pack_key(const struct fc_flow *flow, enum fc_key key, u8 *bytes)
{
    u32 has = fc_fields_of(key);
    struct fc_flow ordered = has & FC_LOWER_END_FIRST ? fc_conversation(flow) : *flow;
    struct fc_fields fields = fc_fields_from(&ordered);
    if (has & FC_SRC_IP)
        bytes = append(bytes, fields.src_ip, flow->version == 6 ? 16 : 4);
    if (has & FC_DST_IP)
        bytes = append(bytes, fields.dst_ip, flow->version == 6 ? 16 : 4);
    if (has & FC_SRC_PORT)
        bytes = append(bytes, fields.src_port, 2);
    if (has & FC_DST_PORT)
        bytes = append(bytes, fields.dst_port, 2);
    if (has & FC_PROTOCOL)
        *bytes = flow->protocol;
}
