#include "sequences.h"

#define LONGEST_GAP (1 << 26) /* a larger jump is no loss */
#define NEAR (1 << 12)        /* a larger jump, or step back, may be another sender */
#define CLOCK_SLACK 10000     /* milliseconds */
#define TURNS_OF_A_SENDER 2   /* late datagrams can take one turn by chance */
#define SHORT_GAP 32          /* datagrams; a longer one may be the distance between two senders */
#define NO_MATCH UINT32_MAX

#define FOR_EACH_IN_DOMAIN(each, sequences, of)                                                    \
    for (struct fc_sequence *each = (sequences)->held;                                             \
         each < (sequences)->held + (sequences)->count; each++)                                    \
        if (each->scope.domain == (of).domain && each->scope.version == (of).version)

static bool is_within(u32 a, u32 b, u32 distance)
{
    return a - b + distance <= 2 * distance;
}

/* Both give the same time of boot, or one of the two clocks was set or stands still. */
static bool clocks_agree(struct fc_numbering a, struct fc_numbering b)
{
    return is_within(a.time * 1000 - a.uptime, b.time * 1000 - b.uptime, CLOCK_SLACK) ||
           is_within(a.uptime, b.uptime, CLOCK_SLACK);
}

static bool goes_on_exactly(struct fc_numbering last, struct fc_numbering now)
{
    u32 rise = now.number - last.number;
    return rise == last.units || (rise && rise == last.records) ||
           (last.units_unknown && rise < NEAR);
}

/* The gap that this datagram was late for, or NULL. */
static struct fc_gap *gap_for(struct fc_sequence *sequence, struct fc_numbering now)
{
    if (sequence->ended || sequence->last.number - now.number - 1 >= NEAR ||
        now.time > sequence->last.time || !clocks_agree(sequence->last, now))
        return NULL;
    for (struct fc_gap *each = sequence->gaps; each < sequence->gaps + FC_MAX_GAPS; each++)
        if (now.number - each->first < each->size)
            return each;
    return NULL;
}

/* The lower, the likelier that the datagram belongs to this sequence. */
static u32 distance_from(struct fc_sequence *sequence, u16 port, struct fc_numbering now)
{
    u32 rise = now.number - sequence->last.number;
    bool exact = goes_on_exactly(sequence->last, now), agree = clocks_agree(sequence->last, now);
    if (sequence->scope.port != port) /* a balancer may give each datagram a new one */
        return exact && agree && rise && !sequence->last.units_unknown ? 2 * NEAR : NO_MATCH;
    if (exact && !sequence->last.units_unknown)
        return !agree;
    if (gap_for(sequence, now))
        return 2;
    return agree && rise < NEAR && (exact || !sequence->replaced || now.uptime) ? 2 + rise
                                                                                : NO_MATCH;
}

/* IPFIX has no uptime. There a low number is a restart, unless the datagram may just be late. */
static bool is_restart(struct fc_numbering last, struct fc_numbering now)
{
    if (now.number >= last.number)
        return false;
    if (last.uptime)
        return now.uptime < last.uptime && !clocks_agree(last, now);
    return now.number < NEAR && (now.time > last.time || last.number - now.number > NEAR);
}

static struct fc_sequence *free_place(struct fc_sequences *sequences)
{
    if (sequences->count < FC_MAX_SEQUENCES)
        return &sequences->held[sequences->count++];
    struct fc_sequence *oldest = sequences->held;
    for (struct fc_sequence *each = oldest; each < sequences->held + sequences->count; each++)
        oldest = each->heard < oldest->heard ? each : oldest;
    return oldest;
}

/* `latest` is the last that was heard in its domain, or NULL. */
static struct fc_sequence *begin(struct fc_sequences *sequences, struct fc_scope scope,
                                 struct fc_numbering now, const struct fc_sequence *latest)
{
    struct fc_sequence fresh = {.scope = scope, .last = now};
    fresh.family = fresh.begun = ++sequences->clock;
    fresh.last.units_unknown = true;
    fresh.restarted = latest && is_restart(latest->last, now);
    FOR_EACH_IN_DOMAIN(each, sequences, scope)
    {
        each->ended |= fresh.restarted;
        each->replaced |= fresh.restarted && each->scope.port == scope.port;
        if (!each->ended && is_within(each->last.number, now.number, NEAR))
            fresh.family = each->family;
    }
    if (latest && !latest->ended && !latest->shared && latest->scope.port == scope.port &&
        clocks_agree(latest->last, now) && now.number - latest->last.number < LONGEST_GAP) {
        fresh.last = latest->last; /* so the jump is a loss, until the two take turns */
        fresh.standard = latest->standard;
    }
    struct fc_sequence *place = free_place(sequences);
    *place = fresh;
    return place;
}

struct fc_sequence *fc_sequence_of(struct fc_sequences *sequences, struct fc_scope scope,
                                   struct fc_numbering header)
{
    struct fc_sequence *best = NULL, *latest = NULL;
    u32 least = NO_MATCH;
    FOR_EACH_IN_DOMAIN(each, sequences, scope)
    {
        u32 distance = distance_from(each, scope.port, header);
        if (distance < least || (best && distance == least && each->heard > best->heard))
            best = each, least = distance;
        if (!latest || each->heard > latest->heard)
            latest = each;
    }
    if (!best)
        return begin(sequences, scope, header, latest);
    best->scope.port = scope.port;
    best->ended = best->replaced = false;
    return best;
}

bool fc_may_be_same_sender(const struct fc_sequence *sequence, const struct fc_sequence *other)
{
    if (other->ended || (sequence->restarted && other->begun < sequence->begun) ||
        (sequence->shared && other->shared))
        return false;
    bool agree = clocks_agree(sequence->last, other->last);
    if (sequence->scope.port == other->scope.port)
        return agree || other->heard < sequence->begun;
    return agree && (sequence->last.uptime || sequence->family == other->family);
}

/* Exporters count records for datagrams, count templates too, or count before they send. */
static bool is_usual_mistake(u32 rise, struct fc_numbering last, struct fc_numbering now)
{
    return rise == last.records || rise == last.records + last.templates || rise == now.records;
}

/* What looked like a gap until now was the distance between two senders' numbers. */
static u64 mark_shared(struct fc_sequence *sequence)
{
    u64 not_lost = sequence->shared ? 0 : sequence->missing;
    sequence->missing -= not_lost;
    sequence->shared = true;
    return not_lost;
}

static i64 count_gap(struct fc_sequence *sequence, struct fc_numbering last,
                     struct fc_numbering now)
{
    u32 rise = now.number - last.number, gap = rise - last.units;
    if (last.units_unknown || gap > LONGEST_GAP)
        return 0;
    bool mistaken = is_usual_mistake(rise, last, now);
    sequence->standard |= !gap && !mistaken;
    if (mistaken && !sequence->standard)
        return 0;
    sequence->missing += gap;
    if (gap && gap < NEAR && gap <= SHORT_GAP * (last.units > now.units ? last.units : now.units))
        sequence->gaps[sequence->gap_count++ % FC_MAX_GAPS] =
            (struct fc_gap){now.number - gap, (u16)gap, (u16)gap};
    return gap;
}

/* How many units were not lost after all. */
static u64 fill_gap(struct fc_sequence *sequence, struct fc_gap *gap, u32 units)
{
    u64 found = units < gap->missing ? units : gap->missing;
    found = found < sequence->missing ? found : sequence->missing;
    gap->missing -= (u16)found;
    sequence->missing -= found;
    return found;
}

i64 fc_sequences_follow(struct fc_sequences *sequences, struct fc_sequence *sequence,
                        struct fc_numbering now)
{
    struct fc_gap *gap = gap_for(sequence, now);
    if (gap)
        return -(i64)fill_gap(sequence, gap, now.units);
    struct fc_numbering last = sequence->last;
    struct fc_sequence *between = NULL, *ahead = NULL;
    u64 heard = sequence->heard;
    FOR_EACH_IN_DOMAIN(each, sequences, sequence->scope)
    {
        if (each->heard > (between ? between->heard : heard))
            between = each;
        if (each != sequence && !each->ended && !sequence->shared &&
            each->scope.port == sequence->scope.port && clocks_agree(each->last, now) &&
            each->last.number - now.number - 1 < NEAR && (!ahead || each->heard > ahead->heard))
            ahead = each;
    }
    sequence->last = now;
    sequence->heard = ++sequences->clock;
    /* Some exporters number their templates apart from their data. */
    if (heard && between && (now.records || !now.templates) && goes_on_exactly(last, now) &&
        ++sequence->turns >= TURNS_OF_A_SENDER && between->turns >= TURNS_OF_A_SENDER)
        return -(i64)(mark_shared(sequence) + mark_shared(between));
    if (ahead && now.units && now.units <= ahead->missing) {
        ahead->missing -= now.units;
        return -(i64)now.units;
    }
    return ahead && ahead->heard > heard ? 0 : count_gap(sequence, last, now);
}
