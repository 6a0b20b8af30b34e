#include "tally.h"

#include <stdlib.h>
#include <string.h>

/* The bits of `touched` have two levels, so that finding a few in millions is quick. */
static size_t words_for(size_t bits)
{
    return (bits + 63) / 64;
}

static size_t lower_words(const struct fc_tally *tally)
{
    return words_for(FC_KEYS * fc_buckets(tally->shape));
}

void fc_tally_renew(struct fc_tally *tally)
{
    static u64 identities;
    tally->identity = __atomic_add_fetch(&identities, 1, __ATOMIC_RELAXED);
}

bool fc_tally_init(struct fc_tally *tally)
{
    fc_tally_renew(tally);
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        if (FC_KEYS_WITH_FLAGS >> key & 1 && tally->cells[key])
            tally->flags_mask = FC_HANDSHAKE_FLAGS;
    tally->touched = calloc(lower_words(tally) + words_for(lower_words(tally)), sizeof(u64));
    return tally->touched;
}

bool fc_tally_sample(struct fc_tally *tally, struct fc_sample_kind kind)
{
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        if (FC_KEYS_WITH_FLAGS >> key & 1 && (key == kind.key || tally->sampling.answers[key]))
            tally->flags_mask = FC_HANDSHAKE_FLAGS;
    return fc_collector_init(&tally->sampling.collectors[kind.key], kind);
}

void fc_tally_free(struct fc_tally *tally)
{
    for (enum fc_key key = 0; key < FC_KEYS; key++)
        fc_collector_free(&tally->sampling.collectors[key]);
    free(tally->clues);
    free(tally->touched);
}

void fc_note_clue(struct fc_tally *tally, u32 clue)
{
    if (tally->clues || (tally->clues = calloc(FC_CLUES, sizeof *tally->clues)))
        tally->clues[clue]++;
}

size_t fc_tally_add(struct fc_tally *tally, enum fc_key key, const u64 *hashes, size_t count,
                    u64 *changed)
{
    u64 *upper = tally->touched + lower_words(tally);
    u32 bits = tally->shape.bucket_bits;
    count = fc_sketch_add(tally->cells[key], tally->shape, hashes, count, changed);
    for (size_t i = 0; i < count; i++) {
        size_t bit = (size_t)key << bits | fc_bucket_of(changed[i], bits);
        tally->touched[bit / 64] |= 1ULL << bit % 64;
        upper[bit / 64 / 64] |= 1ULL << bit / 64 % 64;
    }
    return count;
}

static void drain_bucket(struct fc_tally *tally, size_t bit, struct fc_summary *summaries)
{
    size_t key = bit >> tally->shape.bucket_bits, k = tally->shape.k;
    u32 *bucket = tally->cells[key] + (bit & (fc_buckets(tally->shape) - 1)) * k;
    if (bucket[k - 1] != FC_EMPTY) {
        summaries[key].full_buckets++;
        summaries[key].kth_sum += bucket[k - 1];
    }
    size_t stored = 0;
    for (; stored < k && bucket[stored] != FC_EMPTY; stored++)
        bucket[stored] = FC_EMPTY;
    summaries[key].stored += stored;
}

static size_t take_lowest_bit(u64 *words, size_t word)
{
    size_t bit = word * 64 + (size_t)__builtin_ctzll(words[word]);
    words[word] &= words[word] - 1;
    return bit;
}

void fc_tally_drain(struct fc_tally *tally, struct fc_summary summaries[FC_KEYS])
{
    u64 *upper = tally->touched + lower_words(tally);
    memset(summaries, 0, FC_KEYS * sizeof *summaries);
    for (size_t top = 0; top < words_for(lower_words(tally)); top++)
        while (upper[top])
            for (size_t word = take_lowest_bit(upper, top); tally->touched[word];)
                drain_bucket(tally, take_lowest_bit(tally->touched, word), summaries);
}
