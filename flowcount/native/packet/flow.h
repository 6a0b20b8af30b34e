/* What the dissector finds in a packet. */
#pragma once

#include "bytes.h"

/* Either the packet is part of a flow, or the reason why not. sketch/keys.py names them. */
enum fc_verdict {
    FC_FLOW,
    FC_NOT_IP,
    FC_FRAGMENT,
    FC_TRUNCATED,
    FC_MALFORMED,
    FC_LINK_TYPE,
    FC_VERDICTS
};

enum fc_protocol {
    FC_IP_HOP_OPTIONS = 0,
    FC_IP_ICMP = 1,
    FC_IP_IPV4 = 4,
    FC_IP_TCP = 6,
    FC_IP_UDP = 17,
    FC_IP_DCCP = 33,
    FC_IP_IPV6 = 41,
    FC_IP_ROUTING = 43,
    FC_IP_FRAGMENT = 44,
    FC_IP_GRE = 47,
    FC_IP_ICMPV6 = 58,
    FC_IP_DESTINATION_OPTIONS = 60,
    FC_IP_L2TP = 115,
    FC_IP_SCTP = 132,
    FC_IP_UDP_LITE = 136,
    FC_IP_MPLS = 137,
    FC_IP_ETHERNET = 143,
    FC_ARP = 255, /* IP reserves this number, so it can stand for ARP in a contact */
};

enum fc_tcp_flag { FC_TCP_SYN = 0x02, FC_TCP_RST = 0x04, FC_TCP_ACK = 0x10 };

#define FC_TCP_FLAGS_OFFSET 13

/* Addresses and ports are their wire bytes read as little-endian words, which is how MurmurHash3
 * consumes them: no key is ever laid out in memory. An IPv4 address is the low half of `head`. */
struct fc_address {
    u64 head, tail;
};

struct fc_flow {
    struct fc_address src, dst;
    union {
        u32 ports;    /* source in the low half */
        u32 obstacle; /* for FC_NOT_IP: the last layer that was known */
    };
    u8 protocol;
    u8 tcp_flags; /* 0 unless a key needs them; an ICMP error has RST */
    u8 version;   /* 4 or 6; 0 until the addresses are known */
};

FC_INLINE bool fc_has_ports(u8 protocol)
{
    return protocol == FC_IP_TCP || protocol == FC_IP_UDP || protocol == FC_IP_DCCP ||
           protocol == FC_IP_SCTP || protocol == FC_IP_UDP_LITE;
}

FC_INLINE bool fc_is_icmp(u8 protocol)
{
    return (protocol == FC_IP_ICMP) | (protocol == FC_IP_ICMPV6);
}

/* The errors of IPv4 are unreachable, source quench, redirect, time exceeded and bad parameter. */
FC_INLINE u8 fc_icmp_flags(u8 protocol, u8 type)
{
    bool is_error = protocol == FC_IP_ICMPV6 ? type < 128 : type < 13 && 0x1838 >> type & 1;
    return is_error ? FC_TCP_RST : 0;
}

FC_INLINE struct fc_flow fc_reverse_of(const struct fc_flow *flow)
{
    u32 ports = flow->ports << 16 | flow->ports >> 16;
    return (struct fc_flow){flow->dst, flow->src, {ports}, flow->protocol, 0, flow->version};
}

FC_INLINE u16 fc_src_port(const struct fc_flow *flow)
{
    return __builtin_bswap16((u16)flow->ports);
}

FC_INLINE u16 fc_dst_port(const struct fc_flow *flow)
{
    return __builtin_bswap16((u16)(flow->ports >> 16));
}
