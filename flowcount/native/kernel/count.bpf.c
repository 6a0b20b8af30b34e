/* The socket filter: count a packet into the sketches and accept none of it.
 *
 * It is written for a verifier that has not seen CAP_PERFMON, which brings two rules.
 *   - Never add a variable to a pointer. After one such addition the verifier stops merging paths,
 *     and gives up on the dissector. So each bucket and counter is a map entry of its own.
 *   - Keep the common paths in registers. A write to the stack may cost a speculation barrier.
 *
 * capture/live/ebpf.py is the other half.
 */
#include "../packet/claim.h"
#include "../packet/dissect.h"
#include "../packet/hash.h"
#include "../packet/insert.h"
#include "../packet/plain.h"

#define PACKET_OUTGOING 4 /* linux/if_packet.h has it, but needs the host's architecture */

#define SECTION(name) __attribute__((section(name), used))
#define NOINLINE static __attribute__((noinline))
#define MAP_FIELD(name, value) int(*name)[value]
#define ARRAY(name, kind, entries, size, flags)                                                    \
    struct {                                                                                       \
        MAP_FIELD(type, kind);                                                                     \
        MAP_FIELD(map_flags, flags);                                                               \
        MAP_FIELD(max_entries, entries);                                                           \
        MAP_FIELD(key_size, sizeof(u32));                                                          \
        MAP_FIELD(value_size, size);                                                               \
    } name SECTION(".maps")

static void *(*const bpf_map_lookup_elem)(void *map,
                                          const void *key) = (void *)BPF_FUNC_map_lookup_elem;
static long (*const bpf_tail_call)(void *skb, void *map, u32 index) = (void *)BPF_FUNC_tail_call;

/* Set before loading, so that the verifier drops what is switched off. */
const volatile struct {
    u32 k;
    u32 bucket_bits;
    u32 seed;
    u32 keys; /* bit n: count key n */
    u32 sample_k;
    u32 sample_bucket_bits;
    u32 samples;         /* bit n: sample key n */
    u32 ethernet;        /* else the packet starts at its network header */
    u32 ignore_outgoing; /* loopback shows each packet twice */
    struct fc_tunnelling tunnelling;
    u32 tcx_egress; /* loaded for that hook, and not for a socket */
} settings = {0};

/* Steps alternate between two buffers. A group is one buffer's `in` or `out`. */
#define GROUPS 4
volatile struct {
    u32 active_buffer;
    u32 specimens_wanted;
} control;

struct bucket {
    u32 cells[FC_KERNEL_MAX_K];
};

/* For each key, GROUPS sketches and samples: the loader sets the lengths. */
#define MAPS(name, need, fields)                                                                   \
    ARRAY(name, BPF_MAP_TYPE_ARRAY, 1, sizeof(struct bucket), 0);                                  \
    ARRAY(claims_##name, BPF_MAP_TYPE_ARRAY, 1, sizeof(struct fc_claims), 0);                      \
    ARRAY(slots_##name, BPF_MAP_TYPE_ARRAY, 1, sizeof(struct fc_flow), 0);
FC_KEY_TABLE(MAPS)

/* For each group, the packets by verdict; in the first, also the lost inserts. They only rise. */
#define COUNTERS 8
#define LOST_INSERTS FC_VERDICTS
ARRAY(counters, BPF_MAP_TYPE_PERCPU_ARRAY, GROUPS *COUNTERS, sizeof(u64), 0);

/* The starts of a few packets, from which the process can say why counts look wrong. */
#define SPECIMENS 32
struct specimen {
    u32 length;
    u8 bytes[256];
};
ARRAY(specimens, BPF_MAP_TYPE_ARRAY, SPECIMENS, sizeof(struct specimen), BPF_F_MMAPABLE);

ARRAY(programs, BPF_MAP_TYPE_PROG_ARRAY, 1, sizeof(u32), 0);

#define SKETCHES_IF(name, need, fields) key == FC_KEY_##name ? (void *)&name:
#define CLAIMS_IF(name, need, fields) key == FC_KEY_##name ? (void *)&claims_##name:
#define SLOTS_IF(name, need, fields) key == FC_KEY_##name ? (void *)&slots_##name:
#define MAP_OF_KEY(ROW) (FC_KEY_TABLE(ROW) 0)

/* Off an 8-byte boundary, only the first write to a word of the stack costs a barrier. */
struct scratch {
    u32 : 32, index; /* a lookup's key must lie on the stack */
    u32 : 32, group;
} __attribute__((aligned(8)));

FC_INLINE void *look_up(void *map, struct scratch *scratch, u32 index)
{
    scratch->index = index;
    return bpf_map_lookup_elem(map, &scratch->index);
}

FC_INLINE void add_to_counter(struct scratch *scratch, u32 group, u32 counter, u32 amount)
{
    u64 *count = look_up(&counters, scratch, group * COUNTERS + counter);
    if (count)
        *count += amount;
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

/* A function that is not static is verified once, and not at each call. */
#define VERIFIED_ONCE __attribute__((noinline))

/* An offloaded packet stands for several on the wire. From virtio and tap it does not say how many.
 */
VERIFIED_ONCE u32 segments_of(struct __sk_buff *skb)
{
    if (skb->gso_segs)
        return skb->gso_segs;
    struct fc_cursor cursor = {.skb = skb};
    struct fc_flow found;
    u32 layer = settings.ethernet ? FC_LAYER_ETHERNET : FC_LAYER_RAW_IP;
    u8 offset = FC_UDP_HEADER_SIZE << 2; /* as TCP writes it */
    if (fc_parse_flow(&cursor, layer, &found) == FC_FLOW && found.protocol == FC_IP_TCP)
        fc_peek(&cursor, 12, &offset, 1);
    u32 headers = cursor.at + (offset >> 4) * 4u;
    return skb->len > headers ? (skb->len - headers - 1) / skb->gso_size + 1 : 1;
}

VERIFIED_ONCE int keep_specimen(struct __sk_buff *skb)
{
    u32 index = control.specimens_wanted - 1;
    struct specimen *specimen = bpf_map_lookup_elem(&specimens, &index);
    u64 last = skb->len - 1;
    if (!specimen)
        return 0;
    control.specimens_wanted = index;
    last = last < sizeof specimen->bytes ? last : sizeof specimen->bytes - 1;
    FC_KEEP_AS_IS(last);
    last &= 0xff; /* a bound that holds under speculation too */
    specimen->length =
        bpf_skb_load_bytes(skb, 0, specimen->bytes, (u32)last + 1) ? 0 : (u32)last + 1;
    return 0;
}

/* Count the packet itself, and choose the group for its keys. */
FC_INLINE void admit(struct scratch *scratch, struct __sk_buff *skb, enum fc_verdict verdict)
{
    if (fc_unlikely(control.specimens_wanted))
        keep_specimen(skb);
    u32 segments = fc_unlikely(skb->gso_size) ? segments_of(skb) : 1;
    scratch->group = control.active_buffer * 2 + is_outgoing(skb);
    add_to_counter(scratch, scratch->group, verdict, segments);
}

FC_INLINE int insert_with(u32 k, struct bucket *bucket, u32 value)
{
    struct scratch scratch;
    if (bucket && fc_unlikely(!fc_insert(bucket->cells, k, value)))
        add_to_counter(&scratch, 0, LOST_INSERTS, 1);
    return 0;
}

VERIFIED_ONCE int insert(struct bucket *bucket, u32 value)
{
    return insert_with(settings.k, bucket, value);
}

VERIFIED_ONCE int insert_acked(struct bucket *bucket, u32 value)
{
    return insert_with(settings.sample_k, bucket, value);
}

VERIFIED_ONCE u32 try_claim(struct fc_claims *bucket, u64 hash)
{
    return bucket ? fc_try_claim(bucket, settings.sample_k, hash) : FC_NO_SLOT;
}

VERIFIED_ONCE u32 claim(struct fc_claims *bucket, u64 hash)
{
    FC_UNROLL_IN_KERNEL
    for (int tries = 0; tries <= FC_MAX_SWAP_TRIES; tries++) {
        u32 slot = try_claim(bucket, hash);
        if (slot != FC_CONTENDED_SLOT)
            return slot;
    }
    struct scratch scratch;
    add_to_counter(&scratch, 0, LOST_INSERTS, 1);
    return FC_NO_SLOT;
}

FC_INLINE void add_to_sketch(struct scratch *scratch, enum fc_key key, u64 hash)
{
    /* The sketch of `acked` goes with the samples, and has twice their buckets. */
    u32 k = key == FC_KEY_acked ? settings.sample_k : settings.k;
    u32 bits = key == FC_KEY_acked ? settings.sample_bucket_bits + 1 : settings.bucket_bits;
    u32 value = fc_value_of(hash, bits);
    u32 index = scratch->group << bits | (u32)fc_bucket_of(hash, bits);
    struct bucket *bucket = look_up(MAP_OF_KEY(SKETCHES_IF), scratch, index);
    /* A key with many values ends at the first compare, and one with few at the second. */
    if (bucket && fc_unlikely(value < bucket->cells[k - 1]) && value != bucket->cells[0])
        key == FC_KEY_acked ? insert_acked(bucket, value) : insert(bucket, value);
}

/* The slot that the flow must be written to, if it enters the sample. */
FC_INLINE struct fc_flow *add_to_sample(struct scratch *scratch, enum fc_key key, u64 hash)
{
    u32 bits = settings.sample_bucket_bits;
    u32 index = scratch->group << bits | (u32)fc_bucket_of(hash, bits);
    struct fc_claims *bucket = look_up(MAP_OF_KEY(CLAIMS_IF), scratch, index);
    if (!bucket || fc_likely(hash >= bucket->limit) || hash == bucket->hashes[0])
        return 0;
    u32 slot = claim(bucket, hash);
    if (slot == FC_NO_SLOT)
        return 0;
    return look_up(MAP_OF_KEY(SLOTS_IF), scratch, index * settings.sample_k + slot);
}

FC_INLINE struct fc_flow *count_key(struct scratch *scratch, const struct fc_flow *found,
                                    enum fc_verdict verdict, enum fc_key key)
{
    if (!((settings.keys | settings.samples) & 1u << key) || !fc_has_key(found, verdict, key))
        return 0;
    u64 hash = fc_hash_key(found, key, settings.seed);
    if (settings.keys & 1u << key)
        add_to_sketch(scratch, key, hash);
    return settings.samples & 1u << key ? add_to_sample(scratch, key, hash) : 0;
}

FC_INLINE bool wants_flags(void)
{
    return (settings.keys | settings.samples) & FC_KEYS_WITH_FLAGS;
}

/* `flow_on_stack` is evaluated anew after each call: that beats spilling registers. */
#define REREAD_STACK() __asm__ volatile("" ::: "memory")
#define COUNT_KEYS(scratch, flow_on_stack, verdict)                                                \
    FC_UNROLL_IN_KERNEL                                                                            \
    for (enum fc_key key = 0; key < FC_KEYS; key++) {                                              \
        REREAD_STACK();                                                                            \
        struct fc_flow reread = flow_on_stack;                                                     \
        struct fc_flow *slot = count_key(scratch, &reread, verdict, key);                          \
        REREAD_STACK();                                                                            \
        if (fc_unlikely(slot))                                                                     \
            *slot = flow_on_stack;                                                                 \
    }

FC_INLINE struct fc_flow with_flags(struct fc_flow found, const u8 *flags)
{
    found.tcp_flags = *flags;
    return found;
}

NOINLINE int count_any(struct __sk_buff *skb, u32 layer)
{
    struct fc_cursor cursor = {.skb = skb, .at = network_offset()};
    struct fc_flow found;
    struct scratch scratch;
    __asm__ volatile("" ::"r"(&found)); /* lets REREAD_STACK reach it */
    enum fc_verdict verdict = fc_dissect(&cursor, layer, &settings.tunnelling, &found);
    admit(&scratch, skb, verdict);
    if (wants_flags())
        found.tcp_flags = fc_tcp_flags_at(&cursor, 0);
    COUNT_KEYS(&scratch, found, verdict)
    return 0;
}

NOINLINE int count_ipv6(struct __sk_buff *skb)
{
    struct fc_cursor cursor = {.skb = skb};
    struct {
        struct fc_ipv6 ip;
        u32 ports;
    } plain;
    if (!fc_peek(&cursor, network_offset(), &plain, sizeof plain.ip + sizeof plain.ports) ||
        plain.ip.version >> 4 != 6 || (plain.ip.next != FC_IP_TCP && plain.ip.next != FC_IP_UDP))
        return count_any(skb, FC_LAYER_IPV6);
    struct scratch scratch;
    admit(&scratch, skb, FC_FLOW);
    u8 *flags = &plain.ip.hop_limit;
    if (wants_flags())
        fc_peek(&cursor, network_offset() + sizeof plain.ip + FC_TCP_FLAGS_OFFSET, flags, 1);
    COUNT_KEYS(&scratch, with_flags(fc_ipv6_flow(&plain.ip, fc_le(32, plain.ports)), flags),
               FC_FLOW)
    return 0;
}

FC_INLINE int count_packet(struct __sk_buff *skb)
{
    /* A read that fails leaves zeros, which are not plain. */
    struct fc_cursor cursor = {.skb = skb};
    union { /* Over words that the read has written and no key needs, it costs no barrier at all. */
        struct scratch scratch;
        struct {
            u32 padding;
            struct fc_plain_frame frame;
        };
    } stack;
    struct fc_plain_frame *frame = &stack.frame;
    u16 type;
    if (settings.ethernet) {
        if (!fc_peek(&cursor, FC_PLAIN_FRAME_OFFSET, frame, sizeof *frame))
            fc_peek(&cursor, FC_PLAIN_FRAME_OFFSET, frame, sizeof *frame - sizeof frame->packet);
        type = frame->type;
    } else {
        fc_peek(&cursor, 0, &frame->packet, sizeof frame->packet);
        type = (u16)skb->protocol;
    }

    if (settings.tunnelling.decapsulate || !fc_is_plain(type, &frame->packet)) {
        bool ipv6 = !settings.tunnelling.decapsulate && type == fc_be(16, FC_LAYER_IPV6);
        return ipv6 ? count_ipv6(skb) : count_any(skb, fc_layer_of(type));
    }
    admit(&stack.scratch, skb, FC_FLOW);
    u8 *flags = &frame->packet.ip.time_to_live; /* another byte that no key needs */
    if (wants_flags())
        fc_peek(&cursor, network_offset() + sizeof frame->packet.ip + FC_TCP_FLAGS_OFFSET, flags,
                1);
    COUNT_KEYS(&stack.scratch, with_flags(fc_plain_flow(&frame->packet), flags), FC_FLOW)
    return 0;
}

/* To a socket, 0 is "keep none of it". To tcx, -1 is "go on as if this program were not here". */
SECTION("socket") int flowcount(struct __sk_buff *skb)
{
    if (!settings.ignore_outgoing || !is_outgoing(skb))
        count_packet(skb);
    return -(int)settings.tcx_egress;
}

/* A socket's program counts against net.core.optmem_max, whose default in Linux 6.1 is too small
 * for the one above. A program that it jumps to does not. */
SECTION("socket") int flowcount_stub(struct __sk_buff *skb)
{
    bpf_tail_call(skb, &programs, 0);
    return 0;
}
