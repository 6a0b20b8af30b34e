#include "repeats.h"

#include <string.h>

#define REST 64 /* queues: where nothing repeats, the cache costs this share of its full price */
#define GOLDEN_RATIO 0x9e3779b97f4a7c15ULL

void fc_repeats_aim(struct fc_repeats *repeats, u64 tally, i64 interval)
{
    if (repeats->tally == tally && repeats->interval == interval)
        return;
    if (!(repeats->epoch += 1ULL << FC_SERVICE_BITS)) {
        memset(repeats->ipv4, 0, sizeof repeats->ipv4);
        memset(repeats->ipv6, 0, sizeof repeats->ipv6);
        repeats->epoch = repeats->tally_since = 1ULL << FC_SERVICE_BITS;
    }
    if (repeats->tally != tally)
        repeats->tally_since = repeats->epoch;
    repeats->tally = tally;
    repeats->interval = interval;
}

/* Whether the flow is new in this epoch. Either way the cache holds it afterwards, and the queued
 * flow is marked with the epoch of its previous sighting, for fc_repeats_drop_tallied. */
FC_INLINE bool remember(u64 *restrict entry, struct fc_queue *restrict queue, size_t i, u64 epoch,
                        u8 version)
{
    u64 held = entry[0], service = queue->services[i];
    u64 differs = (held ^ service) << (64 - FC_SERVICE_BITS);
    entry[0] = service | epoch;
    for (int word = 0; word < fc_address_words(version); word++) {
        differs |= entry[1 + word] ^ queue->addresses[word][i];
        entry[1 + word] = queue->addresses[word][i];
    }
    queue->services[i] = service | (held & -(u64)!differs);
    return queue->services[i] < epoch;
}

FC_INLINE u64 *entry_for(struct fc_repeats *repeats, const struct fc_queue *queue, size_t i,
                         u8 version)
{
    u64 mixed = queue->services[i];
    for (int word = 0; word < fc_address_words(version); word++)
        mixed = mixed * GOLDEN_RATIO + queue->addresses[word][i];
    mixed = (mixed ^ mixed >> 32) * GOLDEN_RATIO;
    return version == 4 ? repeats->ipv4[mixed >> (64 - FC_REPEAT_BITS_IPV4)]
                        : repeats->ipv6[mixed >> (64 - FC_REPEAT_BITS_IPV6)];
}

/* Hit or miss is a coin toss, so no branch depends on it. Nor does any store's address, for which
 * later loads might wait: so the cache misses of all the flows overlap. */
FC_INLINE size_t sift_as(struct fc_repeats *repeats, struct fc_queue *queue, u8 version)
{
    size_t kept = queue->sifted, count = queue->count;
    u64 *entries[FC_BATCH], epoch = repeats->epoch;
    for (size_t i = kept; i < count; i++) {
        __builtin_prefetch(entries[i] = entry_for(repeats, queue, i, version));
        if (version == 6) /* half of these entries lie across two cache lines */
            __builtin_prefetch(entries[i] + 4);
    }
    for (size_t start = kept; start < count; start += 64) {
        u64 fresh = 0;
        for (size_t i = count - start < 64 ? count : start + 64; i-- > start;)
            fresh += fresh + remember(entries[i], queue, i, epoch, version);
        FC_FOR_EACH_BIT(bit, fresh)
            fc_copy_queued(queue, kept++, queue, start + bit, version);
    }
    queue->count = kept;
    return count - kept;
}

size_t fc_repeats_sift(struct fc_repeats *repeats, struct fc_queue *queue, u8 version)
{
    size_t tried = queue->count - queue->sifted, taken = 0;
    if (repeats->resting) {
        repeats->resting--;
    } else {
        taken = version == 4 ? sift_as(repeats, queue, 4) : sift_as(repeats, queue, 6);
        repeats->resting = tried >= FC_BATCH / 2 && taken < tried / 8 ? REST : 0;
    }
    queue->sifted = queue->count;
    return taken;
}

void fc_repeats_drop_tallied(const struct fc_repeats *repeats, struct fc_queue *queue, u8 version)
{
    size_t kept = 0;
    u64 since = repeats->tally_since;
    for (size_t i = 0, count = queue->count; i < count; i++) {
        bool fresh = queue->services[i] < since;
        fc_copy_queued(queue, kept, queue, i, version);
        kept += fresh;
    }
    queue->count = kept;
}
