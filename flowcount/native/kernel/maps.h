/* What the program shares with the process. capture/live/program.py and buffers.py mirror these
 * layouts. */
#pragma once

#include "../packet/claim.h"
#include "../packet/keys.h"
#include "../packet/tunnel.h"
#include "entry.h"

/* Set before loading, so that the verifier drops what is switched off. */
const volatile struct {
    u32 k;
    u32 bucket_bits;
    u32 seed;
    u32 keys; /* bit n: count key n */
    u32 sample_k;
    u32 sample_bucket_bits;
    u32 samples;  /* bit n: sample key n */
    u32 ethernet; /* else the packet starts at its network header */
    u32 ignored;  /* a bit for each direction: loopback shows each packet twice */
    struct fc_tunnelling tunnelling;
    u32 cpu_mask; /* the cache of recent flows has a part for each number up to this */
    u32 answer_bucket_bits;
    u32 ceiling_bits; /* of a row's length: the most of any bucket bits, and at least 3 */
    u32 shared;       /* among links, whose stubs say which buffer is theirs */
    u32 tcx_egress;   /* loaded for that hook, and not for a socket */
    int verdict;      /* what to tell the hook */
    u16 own_mac[4];   /* as on the wire, and padded; XDP never drops a frame for it */
} settings = {0};

/* A link fills one buffer at a time. A group is one buffer's `in` or `out`. */
#define MAX_GROUPS 32

struct bucket {
    u32 cells[FC_KERNEL_MAX_K];
};

/* For each key, a sketch and a sample for each group: the loader sets the lengths. */
#define SKETCH_MAP(name, need, fields) ARRAY(name, BPF_MAP_TYPE_ARRAY, 1, sizeof(struct bucket), 0);
#define SAMPLE_MAPS(name, need, fields)                                                            \
    ARRAY(claims_##name, BPF_MAP_TYPE_ARRAY, 1, sizeof(struct fc_claims), 0);                      \
    ARRAY(slots_##name, BPF_MAP_TYPE_ARRAY, 1, sizeof(struct fc_flow), 0);
FC_KEY_TABLE(SKETCH_MAP)
FC_KEY_TABLE(SAMPLE_MAPS)

/* For each group, the packets by verdict, and the lost inserts. They only rise. */
#define COUNTERS 8
#define LOST_INSERTS FC_VERDICTS
ARRAY(counters, BPF_MAP_TYPE_PERCPU_ARRAY, 1, sizeof(u64), 0);

/* The loader sets the length. A per-CPU map would allocate, and point to, each entry by itself. */
#define RECENT_BITS 16
ARRAY(recent, BPF_MAP_TYPE_ARRAY, 1, sizeof(u64), 0);

/* Eight to an entry. The loader sets the length. */
#define CEILING_ROWS (2u * FC_KEYS)
ARRAY(ceilings, BPF_MAP_TYPE_ARRAY, 1, sizeof(u64), 0);

#define SKETCHES_IF(name, need, fields) key == FC_KEY_##name ? (void *)&name:
#define CLAIMS_IF(name, need, fields) key == FC_KEY_##name ? (void *)&claims_##name:
#define SLOTS_IF(name, need, fields) key == FC_KEY_##name ? (void *)&slots_##name:
#define MAP_OF_KEY(ROW) (FC_KEY_TABLE(ROW) 0)

/* One word of the stack. Off an 8-byte boundary, only the first write to a word costs a barrier,
 * and none does if a helper has filled it: so this lies over a header's bytes that no key needs. */
struct scratch {
    u8 : 8, group, protocol;
    u32 index; /* a lookup's key must lie on the stack */
} __attribute__((aligned(8)));

FC_INLINE void *look_up(void *map, struct scratch *scratch, u32 index)
{
    scratch->index = index;
    void *key = scratch; /* The sum is hidden, or the compiler would keep it, on the stack. */
    __asm__ volatile("%0 += 4" : "+r"(key));
    return bpf_map_lookup_elem(map, key);
}

FC_INLINE void add_to_counter(struct scratch *scratch, u32 group, u32 counter, u32 amount)
{
    u64 *count = look_up(&counters, scratch, group * COUNTERS + counter);
    if (count)
        *count += amount;
}
