#include "sequences.h"

#define LONGEST_GAP (1 << 26)   /* a larger jump is a restart, */
#define LONGEST_DELAY (1 << 12) /* and so is a larger step back */

static struct fc_sequence *sequence_of(struct fc_sequences *sequences, struct fc_scope scope)
{
    struct fc_sequence *oldest = sequences->held;
    for (struct fc_sequence *each = oldest; each < sequences->held + sequences->count; each++) {
        if (!memcmp(&each->scope, &scope, sizeof scope))
            return each;
        oldest = each->heard < oldest->heard ? each : oldest;
    }
    if (sequences->count < FC_MAX_SEQUENCES)
        oldest = &sequences->held[sequences->count++];
    *oldest = (struct fc_sequence){.scope = scope, .last.units_unknown = true};
    return oldest;
}

/* Exporters count records for datagrams, count templates too, or count before they send. */
static bool is_usual_mistake(u32 rise, struct fc_numbering last, struct fc_numbering now)
{
    return rise == last.records || rise == last.records + last.templates || rise == now.records;
}

i64 fc_sequences_follow(struct fc_sequences *sequences, struct fc_scope scope,
                        struct fc_numbering now)
{
    struct fc_sequence *sequence = sequence_of(sequences, scope);
    struct fc_numbering last = sequence->last;
    u32 rise = now.number - last.number, gap = rise - last.units;
    sequence->heard = ++sequences->clock;
    if (last.number - now.number - 1 < LONGEST_DELAY && now.units &&
        now.units <= sequence->missing) {
        sequence->missing -= now.units;
        return -(i64)now.units;
    }
    sequence->last = now;
    if (gap > LONGEST_GAP)
        sequence->missing = 0;
    if (last.units_unknown || gap > LONGEST_GAP)
        return 0;
    bool mistaken = is_usual_mistake(rise, last, now);
    sequence->standard |= !gap && !mistaken;
    if (mistaken && !sequence->standard)
        return 0;
    sequence->missing += gap;
    return gap;
}
