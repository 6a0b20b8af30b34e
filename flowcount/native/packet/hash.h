/* MurmurHash3 x64 128 (Austin Appleby's algorithm), first word, of a key's bytes.
 *
 * Each result equals mmh3.hash64(key, seed, signed=False)[0]. Stored sketches depend on that.
 */
#pragma once

#include "keys.h"

struct fc_murmur {
    u64 h1, h2;
};

#define FC_MURMUR_C1 0x87c37b91114253d5ULL
#define FC_MURMUR_C2 0x4cf5ad432745937fULL

FC_INLINE u64 fc_rotate(u64 word, int bits)
{
    if (!__builtin_constant_p(word)) {
        FC_KEEP_AS_IS(word);
    }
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

FC_INLINE u64 fc_hash_fields(const struct fc_flow *flow, u32 fields, u32 seed)
{
    u64 rest = 0; /* what follows the addresses */
    u32 rest_size = 0;
    if (fields & FC_DST_PORT) {
        rest = fields & FC_SRC_PORT ? flow->ports : flow->ports >> 16;
        rest_size = fields & FC_SRC_PORT ? 4 : 2;
    } else if (fields & FC_SRC_PORT) {
        rest = (u16)flow->ports;
        rest_size = 2;
    }
    if (fields & FC_PROTOCOL)
        rest |= (u64)flow->protocol << 8 * rest_size++;

    struct fc_murmur state = {seed, seed};
    if (!(fields & FC_ADDRESSES))
        return fc_finish(state, rest, 0, rest_size);
    bool both = (fields & FC_ADDRESSES) == FC_ADDRESSES;
    struct fc_address first = fields & FC_SRC_IP ? flow->src : flow->dst;
    if (flow->version == 4)
        return both ? fc_finish(state, first.head | flow->dst.head << 32, rest, 8 + rest_size)
                    : fc_finish(state, first.head | rest << 32, rest >> 32, 4 + rest_size);
    state = fc_absorb(state, first);
    return both ? fc_finish(fc_absorb(state, flow->dst), rest, 0, 32 + rest_size)
                : fc_finish(state, rest, 0, 16 + rest_size);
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
#ifdef __bpf__ /* there, masks over IPv6 run out of registers, which costs more than the toss */
    if (flow->version == 6)
        return reversed ? fc_reverse_of(flow) : *flow;
#endif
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

FC_INLINE struct fc_flow fc_ordered_for(const struct fc_flow *flow, enum fc_key key)
{
    if (fc_fields_of(key) & FC_REVERSED)
        return fc_reverse_of(flow);
    return fc_fields_of(key) & FC_LOWER_END_FIRST ? fc_conversation(flow) : *flow;
}

FC_INLINE u64 fc_hash_key(const struct fc_flow *flow, enum fc_key key, u32 seed)
{
    struct fc_flow ordered = fc_ordered_for(flow, key);
    return fc_hash_fields(&ordered, fc_fields_of(key), seed);
}
