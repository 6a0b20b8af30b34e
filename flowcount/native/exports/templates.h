/* The templates of NetFlow v9 and IPFIX, each worked out once into the places of what is counted.
 *
 * Fields of variable length cut a record into segments, and a place is an offset in a segment.
 * Most templates have one segment.
 */
#pragma once

#include "sequences.h"

#define FC_MAX_TEMPLATES 512 /* for each exporter */
#define FC_MAX_FIELDS 512
#define FC_MAX_VARIABLE_FIELDS 63
#define FC_FIRST_TEMPLATE_ID 256
#define FC_TEMPLATE_LIFE 7200 /* seconds, while it is neither sent nor used */

enum fc_role {
    FC_ROLE_SRC_IPV4,
    FC_ROLE_DST_IPV4,
    FC_ROLE_SRC_IPV6,
    FC_ROLE_DST_IPV6,
    FC_ROLE_IP_VERSION,
    FC_ROLE_PROTOCOL,
    FC_ROLE_SRC_PORT,
    FC_ROLE_DST_PORT,
    FC_ROLE_UDP_SRC_PORT,
    FC_ROLE_UDP_DST_PORT,
    FC_ROLE_TCP_SRC_PORT,
    FC_ROLE_TCP_DST_PORT,
    FC_ROLE_TCP_FLAGS,
    FC_ROLE_PACKETS,
    FC_ROLE_BYTES,
    FC_ROLE_INPUT,
    FC_ROLE_OUTPUT,
    FC_ROLE_FRAME,     /* the start of a packet, from its Ethernet header */
    FC_ROLE_IP_PACKET, /* or from its IP header */
    FC_ROLE_REVERSE_TCP_FLAGS,
    FC_ROLE_REVERSE_PACKETS,                             /* and the next two */
    FC_ROLE_REVERSE_BYTES = FC_ROLE_REVERSE_PACKETS + 3, /* likewise */
    FC_ROLE_ONE_IN = FC_ROLE_REVERSE_BYTES + 3,
    FC_ROLE_RANDOM_ONE_IN,
    FC_ROLE_PACKETS_TAKEN, /* in a row, and then */
    FC_ROLE_PACKETS_LEFT,
    FC_ROLE_FLOWS_TAKEN, /* likewise */
    FC_ROLE_FLOWS_LEFT,
    FC_ROLE_PROBABILITY,
    FC_ROLE_SAMPLE_SIZE, /* out of */
    FC_ROLE_POPULATION,
    FC_ROLES,
};

#define FC_ROLES_BETWEEN(first, end) ((1ULL << (end)) - (1ULL << (first)))

struct fc_place {
    u16 offset, size; /* a size of FC_VARIABLE: it is the field that ends the segment */
    u8 segment;
};

#define FC_VARIABLE 0xffff

/* What a search through all templates reads comes first, so that it shares a cache line. */
struct fc_template {
    struct fc_scope scope;
    u16 id;
    bool options; /* its records are about the exporter, and are no flows */
    bool ipv6_first;
    u64 defined, used; /* by the clock of fc_templates */
    u32 seen_at;       /* when it was last sent or used, in seconds; 0 if that is unknown */
    const struct fc_sequence *owner; /* that sent it; NULL if it came from the state */
    u64 owner_begun;                 /* another value there means that the owner has made room */
    u64 roles;                       /* a bit for each that has a place */
    u64 stand_ins;                   /* those of them that a better element may yet take */
    struct fc_place places[FC_ROLES];
    u32 least_size; /* of a record */
    u32 variable_fields;
    u16 segment_sizes[FC_MAX_VARIABLE_FIELDS + 1];
    size_t size;
    u8 definition[]; /* as it came, for the state file */
};

struct fc_templates {
    struct fc_template *held[FC_MAX_TEMPLATES];
    u32 count;
    u64 clock;
    u32 now; /* in seconds, as of the last fc_templates_expire */
};

enum fc_defined {
    FC_DEFINED,
    FC_DEFINED_BY_EVICTING, /* the one that was longest unused */
    FC_WITHDRAWN,           /* which over UDP is to be ignored */
    FC_OVER_LIMIT,
    FC_BROKEN,
};

/* Take one definition from a set of them. `owner` is NULL for one from the state. */
enum fc_defined fc_templates_define(struct fc_templates *templates, struct fc_scope scope,
                                    const struct fc_sequence *owner, bool options,
                                    struct fc_wire *set);

/* The template for a data set, or NULL: a wrong one would make addresses up.
 *
 * It is the sender's own, or else one that it may have sent under another port or sequence, and the
 * set's length must fit it. A set that is `cut` has no length to go by. Templates that were defined
 * after the clock read `since` came in the same datagram, and so are certain. */
const struct fc_template *fc_templates_find(struct fc_templates *templates,
                                            const struct fc_sequence *sender, u16 id,
                                            struct fc_wire set, bool cut, u64 since);

/* Before each datagram: drop those that are too old, or that cannot have outlived a restart. */
void fc_templates_expire(struct fc_templates *templates, const struct fc_sequence *sender, u32 now);

/* Whether its sender has restarted since. It is held only in case that was another sender. */
bool fc_template_is_stale(const struct fc_template *template);

void fc_templates_free(struct fc_templates *templates);
