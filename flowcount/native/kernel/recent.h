/* A repeated flow changes no sketch, and most packets repeat one. So each CPU has a direct-mapped
 * cache of recent flows' tags, and a packet whose tag is there goes no further.
 *
 * A tag is a multilinear hash, of 64 bits, of all that decides where a packet's keys go. Its
 * factors are random, unknown outside the process, and drawn anew for each program and step. So
 * nobody can craft a packet that hides behind another, as they could with MurmurHash3 under any
 * seed; and one cache can serve all links, and is never cleared.
 */
#pragma once

#include "maps.h"

static u32 (*const bpf_get_smp_processor_id)(void) = (void *)BPF_FUNC_get_smp_processor_id;

/* The protocol, and the flags that some key depends on. In UDP that byte is payload, and would
 * spoil the cache. A mask drops it, since a branch here would be a coin toss. */
FC_INLINE u32 kind_of(struct fc_flow found)
{
    u32 unless_udp = -(u32)(found.protocol ^ FC_IP_UDP);
    FC_KEEP_AS_IS(unless_udp);
    return found.protocol | ((u32)(found.tcp_flags & FC_HANDSHAKE_FLAGS) << 8 & unless_udp) |
           (u32)found.version << 16;
}

/* The words from `addresses` to `ports` are read one by one, or they would spill to the stack. The
 * group is hashed too, or a flow that crosses two links would evict itself from the cache. */
FC_INLINE u64 tag_of(const void *addresses, const void *ports, u32 kind, u32 group)
{
    const volatile u32 *words = addresses;
    u64 sum = control.salt + (kind | group << 27) * control.factors[0];
    FC_UNROLL_IN_KERNEL
    for (int word = 0; word <= (const u32 *)ports - words; word++) {
        FC_KEEP_AS_IS(sum);
        sum += words[word] * control.factors[1 + word];
    }
    sum = sum / MAX_GROUPS * MAX_GROUPS + group;
    FC_KEEP_AS_IS(sum);
    return sum;
}

/* Either way the cache holds the tag afterwards. An entry is one word, so CPUs may share it. */
FC_INLINE bool is_repeat(struct scratch *scratch, u64 tag)
{
    u32 cpu = bpf_get_smp_processor_id() & settings.cpu_mask;
    u64 *entry = look_up(&recent, scratch, cpu << RECENT_BITS | (u32)(tag >> (64 - RECENT_BITS)));
    if (!entry)
        return false;
    if (*entry == tag)
        return true;
    *entry = tag;
    return false;
}

/* The lost value may be any flow's, so all are forgotten, and its next packet brings it back. */
VERIFIED_ONCE int lose_insert(u32 group)
{
    struct scratch scratch;
    add_to_counter(&scratch, group, LOST_INSERTS, 1);
    __sync_fetch_and_add(&control.salt, MAX_GROUPS);
    return 0;
}
