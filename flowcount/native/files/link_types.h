/* The link-layer headers of capture files, by their LINKTYPE_ numbers. */
#pragma once

#include "../packet/link.h"

enum fc_link_type {
    FC_LINK_NULL = 0,
    FC_LINK_ETHERNET = 1,
    FC_LINK_PPP = 9,
    FC_LINK_FDDI = 10,
    FC_LINK_RAW_BSD = 12,
    FC_LINK_RAW_OPENBSD = 14,
    FC_LINK_PPP_HDLC = 50,
    FC_LINK_PPPOE = 51,
    FC_LINK_RAW = 101,
    FC_LINK_CISCO_HDLC = 104,
    FC_LINK_WIFI = 105,
    FC_LINK_LOOP = 108,
    FC_LINK_SLL = 113,
    FC_LINK_PFLOG = 117,
    FC_LINK_RADIOTAP = 127,
    FC_LINK_PPI = 192,
    FC_LINK_IPV4 = 228,
    FC_LINK_IPV6 = 229,
    FC_LINK_NFLOG = 239,
    FC_LINK_SLL2 = 276,
};

struct fc_link {
    u32 type;
    bool big_endian; /* the file's byte order, which NFLOG follows */
};

/* Step over the link's own header and name the layer after it. */
u32 fc_enter_link(struct fc_cursor *cursor, struct fc_link link);

/* The interface index that an SLL2 packet carries; 0 for any other packet. */
u32 fc_link_interface_index(const struct fc_cursor *cursor, struct fc_link link);
