/* A flow's way into the sketches and the samples. */
#pragma once

#include "../packet/hash.h"
#include "ceilings.h"
#include "recent.h"

#define DEFAULT_KEYS ((1u << FC_KEY_peer) - 1)
#define SKETCHED (settings.keys & (WITH_WHO ? ~0u : DEFAULT_KEYS))
#define SAMPLED (WITH_WHO ? settings.samples : 0)

/* These give 0 if the value was lost. Given the group to note that in, they would spill it. */
VERIFIED_ONCE int insert(struct bucket *bucket, u32 value)
{
    return !bucket || fc_insert(bucket->cells, settings.k, value);
}

VERIFIED_ONCE int insert_answer(struct bucket *bucket, u32 value)
{
    return !bucket || fc_insert(bucket->cells, settings.sample_k, value);
}

VERIFIED_ONCE u32 try_claim(struct fc_claims *bucket, u64 hash)
{
    return bucket ? fc_try_claim(bucket, settings.sample_k, hash) : FC_NO_SLOT;
}

VERIFIED_ONCE u32 claim(struct fc_claims *bucket, u64 hash, u32 group)
{
    FC_UNROLL_IN_KERNEL
    for (int tries = 0; tries <= FC_MAX_SWAP_TRIES; tries++) {
        u32 slot = try_claim(bucket, hash);
        if (slot != FC_CONTENDED_SLOT)
            return slot;
    }
    lose_insert(group);
    return FC_NO_SLOT;
}

/* Settings are read where they are needed: kept over a call, they would spill to the stack. */
FC_INLINE void add_to_sketch(struct scratch *scratch, enum fc_key key, u64 hash)
{
    const volatile u32 *bits =
        fc_is_answer(key) ? &settings.answer_bucket_bits : &settings.bucket_bits;
    if (fc_likely(is_above_ceiling(scratch, key, hash, bits)))
        return;
    u32 index = (u32)scratch->group << *bits | (u32)fc_bucket_of(hash, *bits);
    struct bucket *bucket = look_up(MAP_OF_KEY(SKETCHES_IF), scratch, index);
    if (!bucket)
        return;
    u32 value = fc_value_of(hash, *bits);
    u32 last = bucket->cells[(fc_is_answer(key) ? settings.sample_k : settings.k) - 1];
    if (value >> 24 > last >> 24)
        lower_ceiling(ceiling_for(scratch, key, hash, *bits), last >> 24);
    else if (value < last && value != bucket->cells[0] && /* a key with few values ends here */
             fc_unlikely(!(fc_is_answer(key) ? insert_answer : insert)(bucket, value)))
        lose_insert(scratch->group);
}

/* The slot that the flow must be written to, if it enters the sample. */
FC_INLINE struct fc_flow *add_to_sample(struct scratch *scratch, enum fc_key key, u64 hash)
{
    const volatile u32 *bits = &settings.sample_bucket_bits;
    if (fc_likely(is_above_ceiling(scratch, FC_KEYS + key, hash, bits)))
        return 0;
    u32 index = (u32)scratch->group << *bits | (u32)fc_bucket_of(hash, *bits);
    struct fc_claims *bucket = look_up(MAP_OF_KEY(CLAIMS_IF), scratch, index);
    if (!bucket)
        return 0;
    u64 limit = bucket->limit;
    if (hash >= limit || hash == bucket->hashes[0]) {
        u8 height = height_of(limit, *bits);
        if (height_of(hash, *bits) > height)
            lower_ceiling(ceiling_for(scratch, FC_KEYS + key, hash, *bits), height);
        return 0;
    }
    u32 slot = claim(bucket, hash, scratch->group);
    if (slot == FC_NO_SLOT)
        return 0;
    index = (u32)scratch->group << *bits | (u32)fc_bucket_of(hash, *bits);
    return look_up(MAP_OF_KEY(SLOTS_IF), scratch, index * settings.sample_k + slot);
}

FC_INLINE struct fc_flow *count_key(struct scratch *scratch, const struct fc_flow *found,
                                    enum fc_verdict verdict, enum fc_key key)
{
    if (!((SKETCHED | SAMPLED) & 1u << key) || !fc_has_key(found, verdict, key))
        return 0;
    struct fc_flow ordered = fc_ordered_for(found, key); /* before the seed takes a register */
    u64 hash = fc_hash_fields(&ordered, fc_fields_of(key), settings.seed);
    if (SKETCHED & 1u << key)
        add_to_sketch(scratch, key, hash);
    return !fc_is_answer(key) && SAMPLED & 1u << key ? add_to_sample(scratch, key, hash) : 0;
}

FC_INLINE bool wants_flags(void)
{
    return (SKETCHED | SAMPLED) & FC_KEYS_WITH_FLAGS;
}

/* `flow_on_stack` is evaluated anew after each call: that beats spilling registers. */
#define REREAD_STACK() __asm__ volatile("" ::: "memory")
#define COUNT_KEYS(scratch, tag, flow_on_stack, verdict)                                           \
    if (!is_repeat(scratch, tag)) {                                                                \
        (scratch)->group = (tag) % MAX_GROUPS;                                                     \
        FC_UNROLL_IN_KERNEL                                                                        \
        for (enum fc_key key = 0; key < FC_KEYS; key++) {                                          \
            REREAD_STACK();                                                                        \
            struct fc_flow reread = flow_on_stack;                                                 \
            struct fc_flow *slot = count_key(scratch, &reread, verdict, key);                      \
            REREAD_STACK();                                                                        \
            if (fc_unlikely(slot))                                                                 \
                *slot = flow_on_stack;                                                             \
        }                                                                                          \
    }
