#include "templates.h"

#include <stdlib.h>

#define HAS_ENTERPRISE 0x8000
#define REVERSE 29305 /* RFC 5103's enterprise */
#define CISCO 9       /* whose elements v9 has too, with the top bit set */
#define ANY_SIZE 0
#define NUMBER 8 /* of one to eight bytes */

static const struct {
    u32 enterprise;
    u16 element, size;
} ELEMENTS[FC_ROLES] = {
    [FC_ROLE_SRC_IPV4] = {0, 8, 4},
    [FC_ROLE_DST_IPV4] = {0, 12, 4},
    [FC_ROLE_SRC_IPV6] = {0, 27, 16},
    [FC_ROLE_DST_IPV6] = {0, 28, 16},
    [FC_ROLE_IP_VERSION] = {0, 60, NUMBER},
    [FC_ROLE_PROTOCOL] = {0, 4, NUMBER},
    [FC_ROLE_SRC_PORT] = {0, 7, NUMBER},
    [FC_ROLE_DST_PORT] = {0, 11, NUMBER},
    [FC_ROLE_UDP_SRC_PORT] = {0, 180, NUMBER},
    [FC_ROLE_UDP_DST_PORT] = {0, 181, NUMBER},
    [FC_ROLE_TCP_SRC_PORT] = {0, 182, NUMBER},
    [FC_ROLE_TCP_DST_PORT] = {0, 183, NUMBER},
    [FC_ROLE_TCP_FLAGS] = {0, 6, NUMBER},
    [FC_ROLE_PACKETS] = {0, 2, NUMBER},
    [FC_ROLE_BYTES] = {0, 1, NUMBER},
    [FC_ROLE_INPUT] = {0, 10, NUMBER},
    [FC_ROLE_OUTPUT] = {0, 14, NUMBER},
    [FC_ROLE_FRAME] = {0, 315, ANY_SIZE},
    [FC_ROLE_IP_PACKET] = {0, 313, ANY_SIZE},
    [FC_ROLE_REVERSE_TCP_FLAGS] = {REVERSE, 6, NUMBER},
    /* Not 23 and 24: by the standard they are the same direction's outgoing counts. */
    [FC_ROLE_REVERSE_PACKETS] = {REVERSE, 2, NUMBER},
    {REVERSE, 86, NUMBER},
    {0, 299, NUMBER}, /* a firewall's responder */
    [FC_ROLE_REVERSE_BYTES] = {REVERSE, 1, NUMBER},
    {REVERSE, 85, NUMBER},
    {0, 232, NUMBER},
    [FC_ROLE_ONE_IN] = {0, 34, NUMBER},
    [FC_ROLE_RANDOM_ONE_IN] = {0, 50, NUMBER},
    [FC_ROLE_PACKETS_TAKEN] = {0, 305, NUMBER},
    [FC_ROLE_PACKETS_LEFT] = {0, 306, NUMBER},
    [FC_ROLE_FLOWS_TAKEN] = {0, 396, NUMBER},
    [FC_ROLE_FLOWS_LEFT] = {0, 397, NUMBER},
    [FC_ROLE_PROBABILITY] = {0, 311, NUMBER},
    [FC_ROLE_SAMPLE_SIZE] = {0, 309, NUMBER},
    [FC_ROLE_POPULATION] = {0, 310, NUMBER},
};

/* The element that this one stands in for, where a template lacks that; or else itself. */
static u32 usual_element(u32 element)
{
    static const u16 stand_ins[][2] = {
        {45004, 8}, {45005, 12}, {45006, 27}, {45007, 28}, /* Cisco's client and server, */
        {45008, 7}, {45009, 11},                           /* and their ports */
        {85, 1},    {86, 2},                               /* totals since the flow began */
        {298, 2},                                          /* a firewall's initiator */
    };
    for (size_t i = 0; i < sizeof stand_ins / sizeof *stand_ins; i++)
        if (stand_ins[i][0] == element)
            return stand_ins[i][1];
    return element;
}

static bool suits(enum fc_role role, u32 size)
{
    u32 wanted = ELEMENTS[role].size;
    return wanted == NUMBER ? size - 1 < NUMBER : wanted == ANY_SIZE || size == wanted;
}

/* Where an element repeats, the first counts: in a tunnel's record that is the outer header. */
static void place(struct fc_template *template, u32 enterprise, u32 element, u32 size)
{
    u32 segment = template->variable_fields;
    if (enterprise == CISCO)
        enterprise = 0, element |= HAS_ENTERPRISE;
    u32 usual = enterprise ? element : usual_element(element);
    u64 taken = template->roles & ~(usual == element ? template->stand_ins : 0);
    for (enum fc_role role = 0; role < FC_ROLES; role++) {
        if (ELEMENTS[role].enterprise != enterprise || ELEMENTS[role].element != usual ||
            taken >> role & 1 || !suits(role, size))
            continue;
        template->stand_ins &= ~(1ULL << role);
        template->stand_ins |= (u64)(usual != element) << role;
        template->ipv6_first |=
            role == FC_ROLE_SRC_IPV6 && !(template->roles >> FC_ROLE_SRC_IPV4 & 1);
        template->roles |= 1ULL << role;
        template->places[role] =
            (struct fc_place){template->segment_sizes[segment], (u16)size, (u8)segment};
    }
}

static enum fc_defined read_fields(struct fc_template *template, u32 count, struct fc_wire *set)
{
    bool fits = count <= FC_MAX_FIELDS;
    while (count-- && !set->overrun) {
        u32 element = fc_wire_number(set, 2), size = fc_wire_number(set, 2), enterprise = 0;
        if (template->scope.version == 10 && element & HAS_ENTERPRISE) {
            enterprise = fc_wire_number(set, 4);
            element -= HAS_ENTERPRISE;
        }
        template->least_size += size == FC_VARIABLE ? 1 : size;
        fits &= size != FC_VARIABLE || template->variable_fields < FC_MAX_VARIABLE_FIELDS;
        if (!(fits &= template->least_size <= UINT16_MAX))
            continue;
        place(template, enterprise, element, size);
        if (size == FC_VARIABLE)
            template->variable_fields++;
        else
            template->segment_sizes[template->variable_fields] += (u16)size;
    }
    /* Records of no size would never end. */
    return set->overrun || !template->least_size ? FC_BROKEN : fits ? FC_DEFINED : FC_OVER_LIMIT;
}

static enum fc_defined read_definition(struct fc_template *template, struct fc_wire *set)
{
    template->id = (u16)fc_wire_number(set, 2);
    u32 count = fc_wire_number(set, 2);
    if (template->options && template->scope.version == 9) /* two sizes in bytes */
        count = (count + fc_wire_number(set, 2)) / 4;
    else if (template->options && count) /* how many of them are the scope */
        fc_wire_number(set, 2);
    if (!count && !set->overrun)
        return FC_WITHDRAWN;
    return template->id < FC_FIRST_TEMPLATE_ID ? FC_BROKEN : read_fields(template, count, set);
}

static bool is_named(const struct fc_template *template, struct fc_scope scope, u16 id)
{
    return template->id == id && template->scope.domain == scope.domain &&
           template->scope.version == scope.version;
}

static void drop(struct fc_templates *templates, u32 index)
{
    free(templates->held[index]);
    templates->held[index] = templates->held[--templates->count];
}

static const struct fc_sequence *owner_of(const struct fc_template *template)
{
    const struct fc_sequence *owner = template->owner;
    return owner && owner->begun == template->owner_begun ? owner : NULL;
}

bool fc_template_is_stale(const struct fc_template *template)
{
    return owner_of(template) && template->owner->ended;
}

static bool are_alike(const struct fc_template *a, const struct fc_template *b)
{
    return is_named(a, b->scope, b->id) && a->options == b->options && a->size == b->size &&
           !memcmp(a->definition, b->definition, a->size);
}

/* Stale ones and copies of the new one go first, and then the longest unused. True if it was one of
 * the first, which are no loss. */
static bool make_room(struct fc_templates *templates, const struct fc_template *fresh)
{
    const u64 needed = 1ULL << 63;
    u64 least = UINT64_MAX;
    u32 chosen = 0;
    for (u32 i = 0; i < templates->count; i++) {
        const struct fc_template *each = templates->held[i];
        bool spare =
            fc_template_is_stale(each) || (each->id == fresh->id && are_alike(each, fresh));
        u64 worth = each->used | (spare ? 0 : needed);
        if (worth < least)
            chosen = i, least = worth;
    }
    drop(templates, chosen);
    return least < needed;
}

enum fc_defined fc_templates_define(struct fc_templates *templates, struct fc_scope scope,
                                    const struct fc_sequence *owner, bool options,
                                    struct fc_wire *set)
{
    const u8 *start = set->at;
    struct fc_template read = {.scope = scope,
                               .options = options,
                               .seen_at = templates->now,
                               .owner = owner,
                               .owner_begun = owner ? owner->begun : 0};
    enum fc_defined outcome = read_definition(&read, set);
    if (outcome == FC_WITHDRAWN || set->overrun)
        return outcome;
    /* Even if the new one is of no use, the old is wrong. */
    for (u32 i = templates->count; owner && i-- > 0;) {
        const struct fc_template *old = templates->held[i];
        if (is_named(old, scope, read.id) &&
            (owner_of(old) ? old->owner == owner : old->scope.port == scope.port))
            drop(templates, i);
    }
    if (outcome != FC_DEFINED)
        return outcome;
    read.size = (size_t)(set->at - start);
    read.defined = read.used = ++templates->clock;
    struct fc_template *kept = malloc(sizeof read + read.size);
    if (!kept)
        return FC_OVER_LIMIT;
    *kept = read;
    memcpy(kept->definition, start, read.size);
    if (templates->count == FC_MAX_TEMPLATES && !make_room(templates, kept))
        outcome = FC_DEFINED_BY_EVICTING;
    templates->held[templates->count++] = kept;
    return outcome;
}

enum fit { NO_FIT, LOOSE_FIT, EXACT_FIT };

/* What follows the last record must be zeros, or under four bytes: some exporters pad with junk. */
static enum fit fit_of(const struct fc_template *template, struct fc_wire set)
{
    size_t size = set.left;
    if (!template->variable_fields)
        fc_wire_cut(&set, size - size % template->least_size);
    for (struct fc_wire rest = set; rest.left >= template->least_size && !fc_is_zeros(rest);) {
        for (u32 segment = 0; segment < template->variable_fields; segment++) {
            fc_wire_cut(&rest, template->segment_sizes[segment]);
            u32 length = fc_wire_number(&rest, 1);
            fc_wire_cut(&rest, length < 255 ? length : fc_wire_number(&rest, 2));
        }
        fc_wire_cut(&rest, template->segment_sizes[template->variable_fields]);
        if (!rest.overrun)
            set = rest;
    }
    if (!set.left || (set.left < 4 && size % 4 == 0))
        return EXACT_FIT;
    return set.left < 4 || fc_is_zeros(set) ? LOOSE_FIT : NO_FIT;
}

enum claim { NO_CLAIM, OTHER_PORT, SAME_PORT, OWN };

static enum claim claim_on(const struct fc_template *template, const struct fc_sequence *sender)
{
    const struct fc_sequence *owner = owner_of(template);
    if (owner == sender)
        return OWN;
    if (owner && !fc_may_be_same_sender(sender, owner))
        return NO_CLAIM;
    return template->scope.port == sender->scope.port ? SAME_PORT : OTHER_PORT;
}

const struct fc_template *fc_templates_find(struct fc_templates *templates,
                                            const struct fc_sequence *sender, u16 id,
                                            struct fc_wire set, bool cut, u64 since)
{
    struct fc_template *found = NULL;
    enum claim best_claim = OTHER_PORT;
    enum fit best_fit = NO_FIT;
    bool disputed = false;
    for (u32 i = 0; i < templates->count && best_claim != OWN; i++) {
        struct fc_template *each = templates->held[i];
        enum claim claim = is_named(each, sender->scope, id) ? claim_on(each, sender) : NO_CLAIM;
        if (claim < best_claim || (claim == best_claim && found && are_alike(each, found)))
            continue;
        bool believed = each->defined > since || (cut && claim >= SAME_PORT);
        enum fit fit = believed ? EXACT_FIT : fit_of(each, set);
        if (claim > best_claim || fit > best_fit)
            found = each, best_claim = claim, best_fit = fit, disputed = false;
        else
            disputed |= fit == best_fit;
    }
    if (!best_fit || disputed)
        return NULL;
    found->used = ++templates->clock;
    found->seen_at = templates->now;
    return found;
}

void fc_templates_expire(struct fc_templates *templates, const struct fc_sequence *sender, u32 now)
{
    bool restarts = sender->restarted && !sender->heard;
    if (now == templates->now && !restarts)
        return;
    templates->now = now;
    for (u32 i = templates->count; i-- > 0;) {
        struct fc_template *each = templates->held[i];
        if (!each->seen_at)
            each->seen_at = now;
        if ((i64)now - each->seen_at > FC_TEMPLATE_LIFE ||
            (restarts && !owner_of(each) && is_named(each, sender->scope, each->id)))
            drop(templates, i);
    }
}

void fc_templates_free(struct fc_templates *templates)
{
    while (templates->count)
        drop(templates, 0);
}
