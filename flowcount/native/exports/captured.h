/* Finding the datagrams in a capture, among other traffic and across IP fragments. */
#pragma once

#include "decoder.h"

#define FC_MAX_REASSEMBLIES 16 /* at once; the oldest makes room */
#define FC_FRAGMENT_LIFE 30    /* seconds, as in Linux: senders use an identifier again */
#define FC_MAX_DATAGRAM 65536

struct fc_fragment_key {
    struct fc_host src, dst;
    u32 id;
};

struct fc_reassembly {
    struct fc_fragment_key key;
    u64 begun;    /* 0 while it is free */
    u32 begun_at; /* in seconds */
    u32 size;     /* 0 until the last fragment has come */
    u32 blocks;   /* of eight bytes, from the start with no gap */
    u64 have[FC_MAX_DATAGRAM / 8 / 64];
    u8 bytes[FC_MAX_DATAGRAM];
};

/* Zeroed, it is ready. */
struct fc_captured {
    u64 clock;
    struct fc_reassembly reassemblies[FC_MAX_REASSEMBLIES];
};

/* The packet at `cursor` begins with a header of type `layer`. `batch` is as for fc_decode. */
void fc_decode_packet(struct fc_decoder *decoder, struct fc_captured *captured,
                      struct fc_batch *batch, struct fc_cursor cursor, u32 layer);

/* Count the exports whose fragments never all came. */
void fc_captured_end(struct fc_decoder *decoder, struct fc_captured *captured);

bool fc_packet_is_export(struct fc_cursor cursor, u32 layer);
