/* What is one link's own: it lies in the program, or in the link's stub if the program is shared.
 * capture/live/entry.py mirrors these layouts. */
#pragma once

#include "bpf.h"

volatile struct {
    u32 active_buffer;
    u32 specimens_wanted;
    /* The secret behind the tags of recent flows. A stub has no use for it, but here a packet finds
     * it in a cache line that it needs anyway. */
    u64 salt, factors[10];
} control;

/* The starts of a few packets, from which the process can say why counts look wrong. */
#define SPECIMENS 32
struct specimen {
    u32 length;
    u8 bytes[256];
};
ARRAY(specimens, BPF_MAP_TYPE_ARRAY, SPECIMENS, sizeof(struct specimen), BPF_F_MMAPABLE);

FC_INLINE void keep_specimen(fc_packet *packet)
{
    u32 index = control.specimens_wanted - 1;
    struct specimen *specimen = bpf_map_lookup_elem(&specimens, &index);
    u64 last = length_of(packet) - 1;
    if (!specimen)
        return;
    control.specimens_wanted = index;
    last = last < sizeof specimen->bytes ? last : sizeof specimen->bytes - 1;
    FC_KEEP_AS_IS(last);
    last &= 0xff; /* a bound that holds under speculation too */
    specimen->length = fc_load_bytes(packet, 0, specimen->bytes, (u32)last + 1) ? 0 : (u32)last + 1;
}
