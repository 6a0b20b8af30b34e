/* The socket filter: count a packet into the sketches and accept none of it.
 *
 * Written for a verifier that has not seen CAP_PERFMON. That one puts a speculation barrier after
 * writes to the stack, so the common paths keep to registers. capture/ebpf.py is the other half.
 */
#include "../packet/dissect.h"
#include "../packet/hash.h"
#include "../packet/insert.h"

#define PACKET_OUTGOING 4 /* linux/if_packet.h has it, but needs the host's architecture */

#define SECTION(name) __attribute__((section(name), used))
#define NOINLINE __attribute__((noinline))
#define MAP_FIELD(name, value) int(*name)[value]
#define ONE_ENTRY_MAP(name, kind, size, flags)                                                     \
    struct {                                                                                       \
        MAP_FIELD(type, kind);                                                                     \
        MAP_FIELD(map_flags, flags);                                                               \
        MAP_FIELD(max_entries, 1);                                                                 \
        MAP_FIELD(key_size, sizeof(u32));                                                          \
        MAP_FIELD(value_size, size);                                                               \
    } name SECTION(".maps")

static void *(*const bpf_map_lookup_elem)(void *map,
                                          const void *key) = (void *)BPF_FUNC_map_lookup_elem;
static long (*const bpf_tail_call)(void *skb, void *map, u32 index) = (void *)BPF_FUNC_tail_call;

/* Set before loading, so that the verifier drops what is switched off. */
const volatile struct {
    u32 zero; /* the index of each map's only entry */
    u32 k;
    u32 bucket_bits;
    u32 keys;               /* bit n: count key n */
    u32 key_start[FC_KEYS]; /* in cells, within a group */
    u32 group_size;         /* in cells, with the header */
    u32 ethernet;           /* else the packet starts at its network header */
    u32 ignore_outgoing;    /* loopback shows each packet twice */
    u32 decapsulate;
    u32 tcx_egress; /* loaded for that hook, and not for a socket */
} settings = {0};

/* One direction's sketches for one step. The header lets one register lead to all it takes. */
struct group {
    u32 seed;
    u32 start; /* of `cells`, counted in `struct sketches` */
    u32 cache_line_padding[14];
    u32 cells[];
};

/* Steps alternate between two buffers, each a group for `in` and a group for `out`. */
#define GROUPS 4

struct sketches {
    u32 active_buffer;
    u32 cache_line_padding[15];
    u32 cells[];
};

/* One for each group. They only ever rise. */
struct counters {
    u64 packets[FC_VERDICTS];
    u64 lost_inserts; /* all in the first */
    u64 padding;      /* so that any three-bit index is safe */
};

ONE_ENTRY_MAP(sketches, BPF_MAP_TYPE_ARRAY, sizeof(struct sketches), BPF_F_MMAPABLE); /* resized */
ONE_ENTRY_MAP(counters, BPF_MAP_TYPE_PERCPU_ARRAY, sizeof(struct counters[GROUPS]), 0);
ONE_ENTRY_MAP(programs, BPF_MAP_TYPE_PROG_ARRAY, sizeof(u32), 0);

FC_INLINE void *only_entry(void *map)
{
    return bpf_map_lookup_elem(map, (const void *)&settings.zero);
}

/* Of the packet types that a tap hears, only PACKET_OUTGOING has this bit. */
FC_INLINE u32 is_outgoing(const struct __sk_buff *skb)
{
    return (skb->pkt_type / PACKET_OUTGOING & 1) | settings.tcx_egress;
}

FC_INLINE u32 network_offset(void)
{
    return settings.ethernet ? FC_ETHERNET_SIZE : 0;
}

/* Count the packet itself, and find the sketches for its keys. */
FC_INLINE const struct group *admit(const struct __sk_buff *skb, enum fc_verdict verdict)
{
    const struct sketches *all = only_entry(&sketches);
    struct counters *mine = only_entry(&counters);
    if (!all || !mine)
        return 0;
    u64 group = (all->active_buffer & 1) * 2 + is_outgoing(skb);
    u32 segments = skb->gso_segs; /* an offloaded packet stands for several on the wire */
    mine[group].packets[verdict] += segments ? segments : 1;
    return (const void *)&all->cells[group * settings.group_size];
}

/* Not static, so that it is verified once and not at each call. */
NOINLINE int insert(u64 bucket, u32 value)
{
    struct sketches *all = only_entry(&sketches);
    if (!all || bucket > GROUPS * settings.group_size - settings.k ||
        fc_likely(fc_insert(all->cells + bucket, settings.k, value)))
        return 0;
    struct counters *mine = only_entry(&counters);
    if (mine)
        mine->lost_inserts++;
    return 0;
}

FC_INLINE void count_key(const struct group *group, const struct fc_flow *flow,
                         enum fc_verdict verdict, enum fc_key key)
{
    if (!(settings.keys & 1u << key) || !fc_has_key(flow, verdict, key))
        return;
    u64 hash = fc_hash_key(flow, key, group->seed);
    u32 bits = settings.bucket_bits, k = settings.k, value = fc_value_of(hash, bits);
    u64 bucket = settings.key_start[key] + fc_bucket_of(hash, bits) * k;
    /* A key with many values ends at the first compare, and one with few at the second. */
    if (fc_unlikely(value < group->cells[bucket + k - 1]) && value != group->cells[bucket])
        insert(group->start + bucket, value);
}

/* Each key reads the packet from the stack anew: that beats spilling registers. */
#define FOR_EACH_KEY(key, group)                                                                   \
    FC_UNROLL_IN_KERNEL                                                                            \
    for (enum fc_key key = 0; ({ __asm__ volatile(""                                               \
                                                  : "+r"(group)::"memory"); }), key < FC_KEYS;  \
         key++)

static NOINLINE int count_any(struct __sk_buff *skb, u32 layer)
{
    struct fc_cursor cursor = {.skb = skb};
    struct fc_flow flow;
    __asm__ volatile("" ::"r"(&flow)); /* lets FOR_EACH_KEY's barrier reach it */
    cursor.at = fc_opaque(&cursor, network_offset());
    u32 verdict = fc_opaque(&cursor, fc_dissect(&cursor, layer, settings.decapsulate, &flow)) & 7;
    const struct group *group = admit(skb, verdict);
    if (!group)
        return 0;
    FOR_EACH_KEY(key, group)
        count_key(group, &flow, verdict, key);
    return 0;
}

static NOINLINE int count_ipv6(struct __sk_buff *skb)
{
    struct fc_cursor cursor = {.skb = skb};
    struct {
        struct fc_ipv6 ip;
        u32 ports;
    } plain;
    if (!fc_peek(&cursor, network_offset(), &plain, sizeof plain.ip + sizeof plain.ports) ||
        plain.ip.version >> 4 != 6 || (plain.ip.next != FC_IP_TCP && plain.ip.next != FC_IP_UDP))
        return count_any(skb, FC_LAYER_IPV6);
    const struct group *group = admit(skb, FC_FLOW);
    if (!group)
        return 0;
    FOR_EACH_KEY(key, group) {
        struct fc_flow flow = fc_ipv6_flow(&plain.ip, fc_le(32, plain.ports));
        count_key(group, &flow, FC_FLOW, key);
    }
    return 0;
}

FC_INLINE int count_packet(struct __sk_buff *skb)
{
    if (settings.ignore_outgoing && is_outgoing(skb))
        return 0;

    /* A read that fails leaves zeros, which are not plain. */
    struct fc_cursor cursor = {.skb = skb};
    struct fc_plain_frame frame;
    u16 type;
    if (settings.ethernet) {
        if (!fc_peek(&cursor, FC_PLAIN_FRAME_OFFSET, &frame, sizeof frame))
            fc_peek(&cursor, FC_PLAIN_FRAME_OFFSET, &frame, sizeof frame - sizeof frame.packet);
        type = frame.type;
    } else {
        fc_peek(&cursor, 0, &frame.packet, sizeof frame.packet);
        type = (u16)skb->protocol;
    }

    if (settings.decapsulate || !fc_is_plain(type, &frame.packet)) {
        bool ipv6 = !settings.decapsulate && type == fc_be(16, FC_LAYER_IPV6);
        return ipv6 ? count_ipv6(skb) : count_any(skb, fc_layer_of(type));
    }
    const struct group *group = admit(skb, FC_FLOW);
    if (!group)
        return 0;
    FOR_EACH_KEY(key, group) {
        struct fc_flow flow = fc_plain_flow(&frame.packet);
        count_key(group, &flow, FC_FLOW, key);
    }
    return 0;
}

/* To a socket, 0 is "keep none of it". To tcx, -1 is "go on as if this program were not here". */
SECTION("socket") int flowcount(struct __sk_buff *skb)
{
    count_packet(skb);
    return -(int)settings.tcx_egress;
}

/* A socket's program counts against net.core.optmem_max, which before Linux 6.9 is too small for
 * the one above. A program that it jumps to does not. */
SECTION("socket") int flowcount_stub(struct __sk_buff *skb)
{
    bpf_tail_call(skb, &programs, 0);
    return 0;
}
