/* MurmurHash3 x64 128 (Austin Appleby's algorithm), first word, for the five keys alone.
 *
 *     flow, conversation   src | dst | src port | dst port | protocol     13 or 37 bytes
 *     src_ip, dst_ip       address                                        4 or 16 bytes
 *     dst_port             dst port | protocol                            3 bytes
 *
 * Each result equals mmh3.hash64(key, seed, signed=False)[0]. Stored sketches depend on that.
 */
#pragma once

#include "flow.h"

struct fc_murmur {
    u64 h1, h2;
};

#define FC_MURMUR_C1 0x87c37b91114253d5ULL
#define FC_MURMUR_C2 0x4cf5ad432745937fULL

FC_INLINE u64 fc_rotate(u64 word, int bits)
{
    FC_KEEP_AS_IS(word);
    return word << bits | word >> (64 - bits);
}

FC_INLINE u64 fc_scramble1(u64 word)
{
    return fc_rotate(word * FC_MURMUR_C1, 31) * FC_MURMUR_C2;
}

FC_INLINE u64 fc_scramble2(u64 word)
{
    return fc_rotate(word * FC_MURMUR_C2, 33) * FC_MURMUR_C1;
}

FC_INLINE u64 fc_avalanche(u64 word)
{
    word = (word ^ word >> 33) * 0xff51afd7ed558ccdULL;
    word = (word ^ word >> 33) * 0xc4ceb9fe1a85ec53ULL;
    return word ^ word >> 33;
}

/* An IPv6 address is exactly one 16-byte block. */
FC_INLINE struct fc_murmur fc_absorb(struct fc_murmur state, struct fc_address block)
{
    state.h1 = (fc_rotate(state.h1 ^ fc_scramble1(block.head), 27) + state.h2) * 5 + 0x52dce729;
    state.h2 = (fc_rotate(state.h2 ^ fc_scramble2(block.tail), 31) + state.h1) * 5 + 0x38495ab5;
    return state;
}

/* `low` and `high` are the bytes after the last block, padded with zeros. */
FC_INLINE u64 fc_finish(struct fc_murmur state, u64 low, u64 high, u64 key_size)
{
    u64 h1 = state.h1 ^ fc_scramble1(low) ^ key_size;
    u64 h2 = state.h2 ^ fc_scramble2(high) ^ key_size;
    h1 += h2;
    return fc_avalanche(h1) + fc_avalanche(h1 + h2);
}

FC_INLINE u64 fc_hash_flow(struct fc_murmur start, const struct fc_flow *flow)
{
    u64 service = flow->ports | (u64)flow->protocol << 32;
    if (flow->version == 4)
        return fc_finish(start, flow->src.head | flow->dst.head << 32, service, 13);
    return fc_finish(fc_absorb(fc_absorb(start, flow->src), flow->dst), service, 0, 37);
}

FC_INLINE u64 fc_hash_address(struct fc_murmur start, struct fc_address address, u8 version)
{
    if (version == 4)
        return fc_finish(start, address.head, 0, 4);
    return fc_finish(fc_absorb(start, address), 0, 0, 16);
}

/* All ones if the destination's (address, port) sorts before the source's, else 0. */
FC_INLINE u64 fc_reversed_mask(const struct fc_flow *flow)
{
    u64 src = __builtin_bswap64(flow->src.head), dst = __builtin_bswap64(flow->dst.head);
    if (flow->version == 4) {
        u64 src_end = src >> 16 | fc_src_port(flow), dst_end = dst >> 16 | fc_dst_port(flow);
        u64 difference = dst_end - src_end;
        FC_KEEP_AS_IS(difference);
        return (u64)((i64)difference >> 63);
    }
    if (src == dst) {
        src = __builtin_bswap64(flow->src.tail);
        dst = __builtin_bswap64(flow->dst.tail);
    }
    return -(u64)(src == dst ? fc_dst_port(flow) < fc_src_port(flow) : dst < src);
}

/* The flow with its lower end first. Masks, since a branch here would be a coin toss. */
FC_INLINE struct fc_flow fc_conversation(const struct fc_flow *flow)
{
    u64 reversed = fc_reversed_mask(flow);
    FC_KEEP_AS_IS(reversed);
    u64 head = (flow->src.head ^ flow->dst.head) & reversed;
    u64 tail = (flow->src.tail ^ flow->dst.tail) & reversed;
    u32 ports = (flow->ports ^ (flow->ports << 16 | flow->ports >> 16)) & (u32)reversed;
    return (struct fc_flow){
        .src = {flow->src.head ^ head, flow->src.tail ^ tail},
        .dst = {flow->dst.head ^ head, flow->dst.tail ^ tail},
        .ports = flow->ports ^ ports,
        .protocol = flow->protocol,
        .version = flow->version,
    };
}

FC_INLINE u64 fc_hash_key(const struct fc_flow *flow, enum fc_key key, u32 seed)
{
    struct fc_murmur start = {seed, seed};
    switch (key) {
    case FC_KEY_FLOW:
        return fc_hash_flow(start, flow);
    case FC_KEY_CONVERSATION: {
        struct fc_flow ordered = fc_conversation(flow);
        return fc_hash_flow(start, &ordered);
    }
    case FC_KEY_SRC_IP:
        return fc_hash_address(start, flow->src, flow->version);
    case FC_KEY_DST_IP:
        return fc_hash_address(start, flow->dst, flow->version);
    default:
        return fc_finish(start, flow->ports >> 16 | (u32)flow->protocol << 16, 0, 3);
    }
}
