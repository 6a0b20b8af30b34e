/* The link-layer headers of capture files, by their LINKTYPE_ numbers. */
#pragma once

#include "../packet/link.h"

/* clang-format off */
#define FC_LINK_TABLE(ROW)                                                                         \
    ROW(null, 0)          ROW(ethernet, 1)      ROW(ppp, 9)        ROW(fddi, 10)                   \
    ROW(raw_bsd, 12)      ROW(raw_openbsd, 14)  ROW(ppp_hdlc, 50)  ROW(pppoe, 51)                  \
    ROW(raw, 101)         ROW(cisco_hdlc, 104)  ROW(wifi, 105)     ROW(frame_relay, 107)           \
    ROW(loop, 108)        ROW(enc, 109)         ROW(sll, 113)      ROW(pflog, 117)                 \
    ROW(prism, 119)       ROW(radiotap, 127)    ROW(pktap_macos, 149) ROW(avs, 163)                \
    ROW(juniper, 178)     ROW(ppi, 192)         ROW(ipv4, 228)     ROW(ipv6, 229)                  \
    ROW(nflog, 239)       ROW(pktap, 258)       ROW(sll2, 276)     ROW(dsa_broadcom, 281)          \
    ROW(dsa_broadcom_prepended, 282)            ROW(dsa, 284)      ROW(edsa, 285)

#define FC_LINK_NUMBER(name, number) FC_LINK_##name = number,
enum fc_link_type { FC_LINK_TABLE(FC_LINK_NUMBER) };
/* clang-format on */

struct fc_link {
    u32 type;
    bool big_endian; /* the file's byte order, which NFLOG follows */
};

/* Step over the link's own header and name the layer after it. */
u32 fc_enter_link(struct fc_cursor *cursor, struct fc_link link);

/* The interface index that an SLL2 packet carries; 0 for any other packet. */
u32 fc_link_interface_index(const struct fc_cursor *cursor, struct fc_link link);
