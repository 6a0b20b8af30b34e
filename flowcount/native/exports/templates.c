#include "templates.h"

#include <stdlib.h>

#define HAS_ENTERPRISE 0x8000
#define REVERSE 29305 /* RFC 5103's enterprise */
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
    [FC_ROLE_TCP_FLAGS] = {0, 6, NUMBER},
    [FC_ROLE_INPUT] = {0, 10, NUMBER},
    [FC_ROLE_OUTPUT] = {0, 14, NUMBER},
    [FC_ROLE_FRAME] = {0, 315, ANY_SIZE},
    [FC_ROLE_IP_PACKET] = {0, 313, ANY_SIZE},
    [FC_ROLE_REVERSE_TCP_FLAGS] = {REVERSE, 6, NUMBER},
    /* Not 23 and 24: by the standard they are the same direction's outgoing counts. */
    [FC_ROLE_REVERSE_COUNTER] = {REVERSE, 1, NUMBER},
    {REVERSE, 2, NUMBER},
    {REVERSE, 85, NUMBER},
    {REVERSE, 86, NUMBER},
    {0, 232, NUMBER}, /* a firewall's responder octets, */
    {0, 299, NUMBER}, /* and packets */
    [FC_ROLE_ONE_IN] = {0, 34, NUMBER},
    [FC_ROLE_RANDOM_ONE_IN] = {0, 50, NUMBER},
    [FC_ROLE_PACKETS_TAKEN] = {0, 305, NUMBER},
    [FC_ROLE_PACKETS_LEFT] = {0, 306, NUMBER},
    [FC_ROLE_SAMPLE_SIZE] = {0, 309, NUMBER},
    [FC_ROLE_POPULATION] = {0, 310, NUMBER},
};

static bool suits(enum fc_role role, u32 size)
{
    u32 wanted = ELEMENTS[role].size;
    return wanted == NUMBER ? size - 1 < NUMBER : wanted == ANY_SIZE || size == wanted;
}

/* Where an element repeats, the first counts: in a tunnel's record that is the outer header. */
static void place(struct fc_template *template, u32 enterprise, u32 element, u32 size)
{
    u32 segment = template->variable_fields;
    for (enum fc_role role = 0; role < FC_ROLES; role++) {
        if (ELEMENTS[role].enterprise != enterprise || ELEMENTS[role].element != element ||
            template->roles >> role & 1 || !suits(role, size))
            continue;
        template->ipv6_first |=
            role == FC_ROLE_SRC_IPV6 && !(template->roles >> FC_ROLE_SRC_IPV4 & 1);
        template->roles |= 1u << role;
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

static void drop_longest_unused(struct fc_templates *templates)
{
    u32 oldest = 0;
    for (u32 i = 1; i < templates->count; i++)
        oldest = templates->held[i]->used < templates->held[oldest]->used ? i : oldest;
    drop(templates, oldest);
}

enum fc_defined fc_templates_define(struct fc_templates *templates, struct fc_scope scope,
                                    bool options, struct fc_wire *set)
{
    const u8 *start = set->at;
    struct fc_template read = {.scope = scope, .options = options};
    enum fc_defined outcome = read_definition(&read, set);
    if (outcome == FC_WITHDRAWN || set->overrun)
        return outcome;
    for (u32 i = templates->count;
         i-- > 0;) /* even if the new one is of no use, the old is wrong */
        if (is_named(templates->held[i], scope, read.id) &&
            templates->held[i]->scope.port == scope.port)
            drop(templates, i);
    if (outcome != FC_DEFINED)
        return outcome;
    read.size = (size_t)(set->at - start);
    read.defined = read.used = ++templates->clock;
    struct fc_template *kept = malloc(sizeof read + read.size);
    if (!kept)
        return FC_OVER_LIMIT;
    *kept = read;
    memcpy(kept->definition, start, read.size);
    if (templates->count == FC_MAX_TEMPLATES) {
        drop_longest_unused(templates);
        outcome = FC_DEFINED_BY_EVICTING;
    }
    templates->held[templates->count++] = kept;
    return outcome;
}

const struct fc_template *fc_templates_find(struct fc_templates *templates, struct fc_scope scope,
                                            u16 id)
{
    struct fc_template *found = NULL;
    for (u32 i = 0; i < templates->count && !(found && found->scope.port == scope.port); i++) {
        struct fc_template *each = templates->held[i];
        if (is_named(each, scope, id) &&
            (!found || each->scope.port == scope.port || each->defined > found->defined))
            found = each;
    }
    if (found)
        found->used = ++templates->clock;
    return found;
}

void fc_templates_free(struct fc_templates *templates)
{
    while (templates->count)
        drop(templates, 0);
}
