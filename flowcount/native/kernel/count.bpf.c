/* The socket filter: count a packet into the sketches and accept none of it.
 *
 * Written for a verifier that has not seen CAP_PERFMON. That one puts a speculation barrier after
 * the first write to each stack slot, so the common path keeps to registers.
 */
#include "../packet/dissect.h"
#include "../packet/hash.h"
#include "../packet/insert.h"

#define PACKET_OUTGOING 4 /* from linux/if_packet.h, which needs the host architecture */

#define SECTION(name) __attribute__((section(name), used))
#define NOINLINE static __attribute__((noinline))
#define MAP_FIELD(name, value) int(*name)[value]

static void *(*const bpf_map_lookup_elem)(void *map,
                                          const void *key) = (void *)BPF_FUNC_map_lookup_elem;

/* Set before loading, so that the verifier drops what is switched off. See capture/ebpf.py. */
const volatile struct {
    u32 zero; /* the index of each map's only entry */
    u32 k;
    u32 bucket_bits;
    u32 seed;
    u32 keys;               /* bit n: count key n */
    u32 key_start[FC_KEYS]; /* in cells, from the start of a group */
    u32 group_cells;        /* one direction's sketches for one step */
    u32 ethernet;           /* else the packet starts at its network header */
    u32 ignore_outgoing;    /* loopback shows each packet twice */
    u32 decapsulate;
} settings = {0};

/* Steps alternate between two buffers, each a group for `in` and a group for `out`. */
struct sketches {
    u32 active_buffer;
    u32 cache_line_padding[15];
    u32 cells[];
};

struct {
    MAP_FIELD(type, BPF_MAP_TYPE_ARRAY);
    MAP_FIELD(map_flags, BPF_F_MMAPABLE);
    MAP_FIELD(max_entries, 1);
    MAP_FIELD(key_size, sizeof(u32));
    MAP_FIELD(value_size, sizeof(struct sketches)); /* the loader adds the cells */
} sketches SECTION(".maps");

struct counters {
    u64 packets[FC_VERDICTS];
    u64 lost_inserts;
    u64 padding[1]; /* room for any three-bit index */
};

struct {
    MAP_FIELD(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    MAP_FIELD(max_entries, 1);
    MAP_FIELD(key_size, sizeof(u32));
    MAP_FIELD(value_size, sizeof(struct counters[2]));
} counters SECTION(".maps");

FC_INLINE void *only_entry(void *map)
{
    return bpf_map_lookup_elem(map, (const void *)&settings.zero);
}

/* Hide a value's origin from the compiler, which would drop masks that the verifier needs. */
FC_INLINE u64 masked(u64 value, u64 mask)
{
    __asm__ volatile("" : "+r"(value));
    return value & mask;
}

FC_INLINE u64 direction_of(const struct __sk_buff *skb)
{
    return masked(skb->pkt_type == PACKET_OUTGOING, 1);
}

FC_INLINE void count_packet(const struct __sk_buff *skb, enum fc_verdict verdict)
{
    struct counters *both = only_entry(&counters);
    if (!both)
        return;
    u32 segments = skb->gso_segs; /* an offloaded packet stands for several on the wire */
    both[direction_of(skb)].packets[masked(verdict, 7)] += segments ? segments : 1;
}

FC_INLINE u32 *active_group(const struct __sk_buff *skb)
{
    struct sketches *all = only_entry(&sketches);
    if (!all)
        return 0;
    u64 group = masked(all->active_buffer, 1) * 2 + direction_of(skb);
    return all->cells + group * settings.group_cells;
}

NOINLINE int insert(u32 *bucket, u32 value)
{
    if (fc_likely(fc_insert(bucket, settings.k, value)))
        return 0;
    struct counters *both = only_entry(&counters);
    if (both)
        both->lost_inserts++;
    return 0;
}

FC_INLINE void count_key(u32 *group, const struct fc_flow *flow, enum fc_verdict verdict,
                         enum fc_key key)
{
    if (!(settings.keys & 1u << key) || !fc_has_key(flow, verdict, key))
        return;
    u64 hash = fc_hash_key(flow, key, settings.seed);
    u32 bits = settings.bucket_bits, value = fc_value_of(hash, bits);
    u64 k = settings.k;
    u32 *bucket = group + masked(fc_bucket_of(hash, bits) * k + settings.key_start[key], ~0ULL);
    if (fc_unlikely(value < bucket[k - 1]))
        insert(bucket, value);
}

FC_INLINE void count_keys(u32 *group, const struct fc_flow *flow, enum fc_verdict verdict)
{
    count_key(group, flow, verdict, FC_KEY_FLOW);
    count_key(group, flow, verdict, FC_KEY_CONVERSATION);
    count_key(group, flow, verdict, FC_KEY_SRC_IP);
    count_key(group, flow, verdict, FC_KEY_DST_IP);
    count_key(group, flow, verdict, FC_KEY_DST_PORT);
}

NOINLINE int count_any(struct __sk_buff *skb)
{
    struct fc_cursor cursor = {skb, 0};
    struct fc_flow flow;
    u32 layer = settings.ethernet ? FC_LAYER_ETHERNET : fc_be(16, (u16)skb->protocol);
    enum fc_verdict verdict = fc_dissect(&cursor, layer, settings.decapsulate, &flow);
    count_packet(skb, verdict);
    u32 *group = active_group(skb);
    if (group)
        count_keys(group, &flow, verdict);
    return 0;
}

SECTION("socket") int flowcount(struct __sk_buff *skb)
{
    if (settings.ignore_outgoing && skb->pkt_type == PACKET_OUTGOING)
        return 0;

    struct fc_cursor cursor = {skb, 0};
    struct fc_plain frame;
    if (!settings.ethernet || settings.decapsulate ||
        !fc_peek(&cursor, FC_PLAIN_OFFSET, &frame, sizeof frame) || !fc_is_plain(&frame))
        return count_any(skb);

    count_packet(skb, FC_FLOW);
    u32 *group = active_group(skb);
    struct fc_flow flow = fc_plain_flow(&frame);
    if (group)
        count_keys(group, &flow, FC_FLOW);
    return 0;
}
