/* The eBPF program: count a packet into the sketches, and leave it as it is.
 *
 * It is written for a verifier that has not seen CAP_PERFMON, which brings three rules.
 *   - Never add a variable to a pointer. After one such addition the verifier stops merging paths,
 *     and gives up on the dissector. So each bucket and counter is a map entry of its own.
 *   - Keep the common paths in registers. A write to the stack may cost a speculation barrier.
 *   - Never write twice to a word of the stack that holds 32 bits of a register: Linux 6.1 refuses.
 *
 * That verifier also walks what the settings switch off, which takes most of its time. So setup.py
 * compiles this file with and without WITH_WHO and WITH_TUNNELS, for sockets and WITH_XDP.
 */
#include "../packet/dissect.h"
#include "../packet/plain.h"
#include "sketches.h"

#define PACKET_OUTGOING 4 /* linux/if_packet.h has it, but needs the host's architecture */
#define DECAPSULATE (WITH_TUNNELS && settings.tunnelling.decapsulate)
#define ETHERNET (WITH_XDP || settings.ethernet)

#if WITH_XDP
#define buffer_for(packet) control.active_buffer
#define is_outgoing(packet) 0
#define packets_in(packet) 1
#define type_of(packet) 0
#else
#define buffer_for(skb) (settings.shared ? (skb)->cb[0] : control.active_buffer)
/* Of the packet types that a tap hears, only PACKET_OUTGOING has this bit. */
#define is_outgoing(skb) (((skb)->pkt_type / PACKET_OUTGOING & 1) | settings.tcx_egress)
#define packets_in(skb) (fc_unlikely((skb)->gso_size) ? segments_of(skb) : 1)
#define type_of(skb) (u16)(skb)->protocol

/* An offloaded packet stands for several on the wire. From virtio and tap it does not say how many.
 */
VERIFIED_ONCE u32 segments_of(struct __sk_buff *skb)
{
    if (skb->gso_segs)
        return skb->gso_segs;
    struct fc_cursor cursor = {.packet = skb};
    struct fc_flow found;
    u32 layer = settings.ethernet ? FC_LAYER_ETHERNET : FC_LAYER_RAW_IP;
    u8 offset = FC_UDP_HEADER_SIZE << 2; /* as TCP writes it */
    if (fc_parse_flow(&cursor, layer, &found) == FC_FLOW && found.protocol == FC_IP_TCP)
        fc_peek(&cursor, 12, &offset, 1);
    u32 headers = cursor.at + (offset >> 4) * 4u;
    return skb->len > headers ? (skb->len - headers - 1) / skb->gso_size + 1 : 1;
}
#endif

VERIFIED_ONCE int keep_as_specimen(fc_packet *packet)
{
    keep_specimen(packet);
    return 0;
}

/* Count the packet itself, and give the group for its keys. */
FC_INLINE u32 admit(struct scratch *scratch, fc_packet *packet, enum fc_verdict verdict)
{
    if (fc_unlikely(control.specimens_wanted))
        keep_as_specimen(packet);
    u32 packets = packets_in(packet), group = buffer_for(packet) * 2 + is_outgoing(packet);
    add_to_counter(scratch, group, verdict, packets);
    return group;
}

/* From the end of the ports to the end of TCP's flags. */
#define TO_FLAGS (WITH_WHO ? FC_TCP_FLAGS_OFFSET + 1 - 4 : 0)

/* Read headers that end in the ports, and in the same call what follows them up to the flags. A
 * packet that ends before its flags has none. At XDP a read that fails leaves what was on the
 * stack. */
FC_INLINE bool load_headers(fc_packet *packet, u32 at, void *to, u32 size)
{
    if (fc_likely(!fc_load_bytes(packet, at, to, size + TO_FLAGS)))
        return true;
    if (!WITH_WHO)
        return false;
    ((u8 *)to)[size + TO_FLAGS - 1] = 0;
    return !fc_load_bytes(packet, at, to, size);
}

FC_INLINE u8 flags_after(const u32 *ports)
{
    return WITH_WHO ? ((const u8 *)ports)[FC_TCP_FLAGS_OFFSET] : 0;
}

FC_INLINE struct fc_flow flow_of_ipv4(const struct fc_plain *ipv4)
{
    struct fc_flow found = fc_plain_flow(ipv4);
    found.tcp_flags = flags_after(&ipv4->ports);
    return found;
}

FC_INLINE struct fc_flow flow_of_ipv6(const struct fc_plain6 *ipv6, const struct scratch *scratch)
{
    struct fc_flow found = fc_plain6_flow(ipv6);
    found.protocol = scratch->protocol;
    found.tcp_flags = flags_after(&ipv6->ports);
    return found;
}

FC_INLINE void count_ipv4(struct scratch *scratch, fc_packet *packet, const struct fc_plain *ipv4)
{
    u32 group = admit(scratch, packet, FC_FLOW);
    u64 tag = tag_of(&ipv4->ip.src, &ipv4->ports, kind_of(flow_of_ipv4(ipv4)), group);
    COUNT_KEYS(scratch, tag, flow_of_ipv4(ipv4), FC_FLOW)
}

/* `at` is where the header after IP begins. */
VERIFIED_ONCE int count_found(fc_packet *packet, struct fc_flow *found, u32 verdict, u32 at)
{
    struct scratch scratch;
    if (!found)
        return 0;
    FC_KEEP_AS_IS(at); /* the verifier wants even an unused argument passed */
    if (wants_flags()) {
        bool is_icmp = fc_is_icmp(found->protocol);
        fc_load_bytes(packet, is_icmp ? at : at + FC_TCP_FLAGS_OFFSET, &found->tcp_flags, 1);
        if (is_icmp)
            found->tcp_flags = fc_icmp_flags(found->protocol, found->tcp_flags);
    }
    u32 group = admit(&scratch, packet, verdict);
    /* These words lie otherwise than a plain packet's, so the kind must differ, for FC_FLOW too. */
    u64 tag = tag_of(&found->src, &found->ports, kind_of(*found) | (verdict + 1) << 24, group);
    COUNT_KEYS(&scratch, tag, *found, verdict)
    return 0;
}

VERIFIED_ONCE int find_arp(fc_packet *packet, struct fc_flow *found, u32 at)
{
    if (found)
        fc_parse_arp(&(struct fc_cursor){.packet = packet, .at = at}, found);
    return 0;
}

VERIFIED_ONCE int count_any(fc_packet *packet)
{
    struct fc_cursor cursor = {.packet = packet};
    u32 layer = ETHERNET ? FC_LAYER_ETHERNET : fc_layer_of(type_of(packet));
    struct fc_flow found;
    u32 verdict = WITH_TUNNELS ? fc_dissect(&cursor, layer, &settings.tunnelling, &found)
                               : fc_parse_flow(&cursor, layer, &found);
    if (WITH_WHO && verdict == FC_NOT_IP)
        find_arp(packet, &found, cursor.at);
    return count_found(packet, &found, verdict, cursor.at);
}

/* It gives 0 if the packet is not plain. */
VERIFIED_ONCE int count_plain_ipv6(fc_packet *packet, u32 at)
{
    union {
        struct scratch scratch;
        struct fc_plain6 ipv6;
        u8 room[sizeof(struct fc_plain6) + TO_FLAGS];
    } stack;
    if (!load_headers(packet, at, &stack.ipv6, sizeof stack.ipv6.ip + sizeof stack.ipv6.ports) ||
        !fc_is_plain6(&stack.ipv6))
        return 0;
    stack.scratch.protocol = stack.ipv6.ip.next;
    u32 group = admit(&stack.scratch, packet, FC_FLOW);
    u32 kind = kind_of(flow_of_ipv6(&stack.ipv6, &stack.scratch));
    u64 tag = tag_of(stack.ipv6.ip.src, &stack.ipv6.ports, kind, group);
    COUNT_KEYS(&stack.scratch, tag, flow_of_ipv6(&stack.ipv6, &stack.scratch), FC_FLOW)
    return 1;
}

/* It gives false if the packet is not plain. */
FC_INLINE bool count_plain(fc_packet *packet)
{
    union {
        struct fc_plain_frame frame;
        struct {
            u16 before_tags[3];
            struct fc_plain_tags tags;
        };
        struct scratch scratch;
        u8 room[sizeof(struct fc_plain_frame) + TO_FLAGS];
    } stack;
    struct fc_plain_frame *frame = &stack.frame;
    struct fc_plain *ipv4 = &frame->packet;
    u16 type;
    u32 at = 0;
    if (!ETHERNET) {
        fc_load_bytes(packet, 0, frame, sizeof stack.scratch); /* only to spare a barrier */
        if (!load_headers(packet, 0, ipv4, sizeof *ipv4))
            return false;
        type = type_of(packet);
    } else {
        if (!load_headers(packet, FC_PLAIN_FRAME_OFFSET, frame, sizeof *frame))
            return false;
        type = frame->type;
        at = FC_ETHERNET_SIZE;
        if (fc_unlikely(type != fc_be(16, FC_LAYER_IPV4))) {
            struct fc_plain_link link = fc_plain_link(&stack.tags);
            type = link.type;
            at += link.size;
            if (type == fc_be(16, FC_LAYER_IPV4) && !load_headers(packet, at, ipv4, sizeof *ipv4))
                return false;
        }
    }
    if (fc_unlikely(!fc_is_plain(type, ipv4)))
        return type == fc_be(16, FC_LAYER_IPV6) && count_plain_ipv6(packet, at);
    count_ipv4(&stack.scratch, packet, ipv4);
    return true;
}

FC_INLINE void count_copied(fc_packet *packet)
{
    if (DECAPSULATE || !count_plain(packet))
        count_any(packet);
}

#if WITH_XDP
VERIFIED_ONCE int count_elsewhere(fc_packet *packet)
{
    count_copied(packet);
    return 0;
}

/* A mirror drops only frames for other hosts, so that a link which is in use after all still gets
 * its DHCP lease and its neighbours' answers. */
FC_INLINE int verdict_on(fc_packet *packet)
{
    if (settings.verdict == XDP_PASS)
        return XDP_PASS;
    const u16 *to = (const u16 *)(long)packet->data, *end = (const u16 *)(long)packet->data_end;
    if (to + 3 > end)
        return XDP_DROP;
    bool is_group = to[0] & fc_be(16, 0x0100);
    bool is_own = to[0] == settings.own_mac[0] && to[1] == settings.own_mac[1] &&
                  to[2] == settings.own_mac[2];
    return is_group || is_own ? XDP_PASS : XDP_DROP;
}

/* Here the commonest packet is read where it lies. */
SECTION("xdp.frags") int flowcount(fc_packet *packet)
{
    const u8 *start = (const u8 *)(long)packet->data, *end = (const u8 *)(long)packet->data_end;
    const struct fc_plain_frame *frame = (const void *)(start + FC_PLAIN_FRAME_OFFSET);
    if (fc_unlikely((const u8 *)(frame + 1) + TO_FLAGS > end || DECAPSULATE ||
                    !fc_is_plain(frame->type, &frame->packet))) {
        bool ipv6 = !DECAPSULATE && (const u8 *)(frame + 1) <= end &&
                    frame->type == fc_be(16, FC_LAYER_IPV6);
        if (!ipv6 || !count_plain_ipv6(packet, FC_ETHERNET_SIZE))
            count_elsewhere(packet);
        return verdict_on(packet);
    }
    struct scratch scratch;
    count_ipv4(&scratch, packet, &frame->packet);
    return verdict_on(packet);
}
#else
SECTION("socket") int flowcount(fc_packet *packet)
{
    if (!settings.ignored || !(settings.ignored >> is_outgoing(packet) & 1))
        count_copied(packet);
    return settings.verdict;
}
#endif
