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
    FC_ANSWER = 64, /* no field: the key's sketch goes with a sample, whose keys it crosses off */
    FC_REVERSED = 128, /* no field: the key is that of a packet going the other way */
};

#define FC_ADDRESSES (FC_SRC_IP | FC_DST_IP)
#define FC_FIVE_TUPLE (FC_ADDRESSES | FC_SRC_PORT | FC_DST_PORT | FC_PROTOCOL)
#define FC_CONTACT (FC_ADDRESSES | FC_DST_PORT | FC_PROTOCOL)

#define FC_HANDSHAKE_FLAGS (FC_TCP_SYN | FC_TCP_RST | FC_TCP_ACK)

/* Which packets have a key. */
enum fc_need {
    FC_NEEDS_ADDRESSES, /* a later fragment or a cut packet still tells who talked to whom */
    FC_NEEDS_CONTACT,   /* a flow, or ARP */
    FC_NEEDS_FLOW,
    FC_NEEDS_PORTS,
    FC_NEEDS_SYN,   /* TCP, with SYN set and ACK clear */
    FC_NEEDS_ACK,   /* TCP, with ACK set, and SYN and RST clear */
    FC_NEEDS_REPLY, /* a contact, but no SYN-ACK, RST or ICMP error */
};

/* clang-format off */
#define FC_KEY_TABLE(ROW)                                                                          \
    ROW(flow,         FC_NEEDS_FLOW,      FC_FIVE_TUPLE)                                           \
    ROW(conversation, FC_NEEDS_FLOW,      FC_FIVE_TUPLE | FC_LOWER_END_FIRST)                      \
    ROW(src_ip,       FC_NEEDS_ADDRESSES, FC_SRC_IP)                                               \
    ROW(dst_ip,       FC_NEEDS_ADDRESSES, FC_DST_IP)                                               \
    ROW(dst_port,     FC_NEEDS_PORTS,     FC_DST_PORT | FC_PROTOCOL)                               \
    ROW(peer,         FC_NEEDS_ADDRESSES, FC_ADDRESSES)                                            \
    ROW(attempt,      FC_NEEDS_SYN,       FC_ADDRESSES | FC_DST_PORT)                              \
    ROW(acked,        FC_NEEDS_ACK,       FC_ADDRESSES | FC_DST_PORT | FC_ANSWER)                   \
    ROW(contact,      FC_NEEDS_CONTACT,   FC_CONTACT)                                              \
    ROW(answered,     FC_NEEDS_REPLY,     FC_CONTACT | FC_REVERSED | FC_ANSWER)

#define FC_KEY_NUMBER(name, need, fields) FC_KEY_##name,
enum fc_key { FC_KEY_TABLE(FC_KEY_NUMBER) FC_KEYS };
/* clang-format on */

/* Chains of tests and not arrays, so that they fold away wherever the key is a constant. */
FC_INLINE u32 fc_fields_of(enum fc_key key)
{
#define FC_KEY_FIELDS(name, need, fields) key == FC_KEY_##name ? (fields):
    return FC_KEY_TABLE(FC_KEY_FIELDS) 0;
}

FC_INLINE bool fc_is_answer(enum fc_key key)
{
    return fc_fields_of(key) & FC_ANSWER;
}

FC_INLINE enum fc_need fc_need_of(enum fc_key key)
{
#define FC_KEY_NEED(name, need, fields) key == FC_KEY_##name ? (need):
    return FC_KEY_TABLE(FC_KEY_NEED) FC_NEEDS_FLOW;
}

/* A host sends these to whoever knocks, so they show no use of it. */
FC_INLINE bool fc_is_refusal(const struct fc_flow *flow)
{
    bool is_tcp = flow->protocol == FC_IP_TCP, reset = flow->tcp_flags & FC_TCP_RST;
    bool syn_ack = (flow->tcp_flags & (FC_TCP_SYN | FC_TCP_ACK)) == (FC_TCP_SYN | FC_TCP_ACK);
    return (is_tcp & (reset | syn_ack)) | (fc_is_icmp(flow->protocol) & reset);
}

FC_INLINE bool fc_meets(const struct fc_flow *flow, enum fc_verdict verdict, enum fc_need need)
{
    bool is_flow = verdict == FC_FLOW, is_tcp = is_flow & (flow->protocol == FC_IP_TCP);
    bool is_arp = (verdict == FC_NOT_IP) & (flow->version != 0);
    switch (need) {
    case FC_NEEDS_ADDRESSES:
        return (flow->version != 0) & !is_arp;
    case FC_NEEDS_CONTACT:
        return is_flow | is_arp;
    case FC_NEEDS_REPLY:
        return (is_flow | is_arp) & !fc_is_refusal(flow);
    case FC_NEEDS_FLOW:
        return is_flow;
    case FC_NEEDS_PORTS:
        return is_flow && fc_has_ports(flow->protocol);
    case FC_NEEDS_SYN:
        return is_tcp & ((flow->tcp_flags & (FC_TCP_SYN | FC_TCP_ACK)) == FC_TCP_SYN);
    default:
        return is_tcp & ((flow->tcp_flags & FC_HANDSHAKE_FLAGS) == FC_TCP_ACK);
    }
}

FC_INLINE bool fc_has_key(const struct fc_flow *flow, enum fc_verdict verdict, enum fc_key key)
{
    return fc_meets(flow, verdict, fc_need_of(key));
}

/* A bit for each key that needs TCP's flags. */
#define FC_KEY_IF_FLAGS(name, need, fields) | (u32)(need >= FC_NEEDS_SYN) << FC_KEY_##name
#define FC_KEYS_WITH_FLAGS (0 FC_KEY_TABLE(FC_KEY_IF_FLAGS))
