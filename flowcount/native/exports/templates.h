/* The templates of NetFlow v9 and IPFIX, each worked out once into the places of what is counted.
 *
 * Fields of variable length cut a record into segments, and a place is an offset in a segment.
 * Most templates have one segment.
 */
#pragma once

#include "wire.h"

#define FC_MAX_TEMPLATES 512 /* for each exporter */
#define FC_MAX_FIELDS 512
#define FC_MAX_VARIABLE_FIELDS 63
#define FC_FIRST_TEMPLATE_ID 256

enum fc_role {
    FC_ROLE_SRC_IPV4,
    FC_ROLE_DST_IPV4,
    FC_ROLE_SRC_IPV6,
    FC_ROLE_DST_IPV6,
    FC_ROLE_IP_VERSION,
    FC_ROLE_PROTOCOL,
    FC_ROLE_SRC_PORT,
    FC_ROLE_DST_PORT,
    FC_ROLE_TCP_FLAGS,
    FC_ROLE_INPUT,
    FC_ROLE_OUTPUT,
    FC_ROLE_FRAME,     /* the start of a packet, from its Ethernet header */
    FC_ROLE_IP_PACKET, /* or from its IP header */
    FC_ROLE_REVERSE_TCP_FLAGS,
    FC_ROLE_REVERSE_COUNTER, /* and the next five */
    FC_ROLE_ONE_IN = FC_ROLE_REVERSE_COUNTER + 6,
    FC_ROLE_RANDOM_ONE_IN,
    FC_ROLE_PACKETS_TAKEN, /* in a row, and then */
    FC_ROLE_PACKETS_LEFT,
    FC_ROLE_SAMPLE_SIZE, /* out of */
    FC_ROLE_POPULATION,
    FC_ROLES,
};

#define FC_ROLES_BETWEEN(first, end) ((1u << (end)) - (1u << (first)))

struct fc_place {
    u16 offset, size; /* a size of FC_VARIABLE: it is the field that ends the segment */
    u8 segment;
};

#define FC_VARIABLE 0xffff

/* Within which a template's number means something, beside the exporter. */
struct fc_scope {
    u32 domain;
    u16 version, port;
};

struct fc_template {
    struct fc_scope scope;
    u16 id;
    bool options; /* its records are about the exporter, and are no flows */
    bool ipv6_first;
    u32 roles; /* a bit for each that has a place */
    struct fc_place places[FC_ROLES];
    u32 least_size; /* of a record */
    u32 variable_fields;
    u16 segment_sizes[FC_MAX_VARIABLE_FIELDS + 1];
    u64 defined, used; /* by the clock of fc_templates */
    size_t size;
    u8 definition[]; /* as it came, for the state file */
};

struct fc_templates {
    struct fc_template *held[FC_MAX_TEMPLATES];
    u32 count;
    u64 clock;
};

enum fc_defined {
    FC_DEFINED,
    FC_DEFINED_BY_EVICTING, /* the one that was longest unused */
    FC_WITHDRAWN,           /* which over UDP is to be ignored */
    FC_OVER_LIMIT,
    FC_BROKEN,
};

/* Take one definition from a set of them. */
enum fc_defined fc_templates_define(struct fc_templates *templates, struct fc_scope scope,
                                    bool options, struct fc_wire *set);

/* Processes on one host differ only by port, yet some exporters change theirs. So it takes the
 * template of that port, or else the newest of any. */
const struct fc_template *fc_templates_find(struct fc_templates *templates, struct fc_scope scope,
                                            u16 id);

void fc_templates_free(struct fc_templates *templates);
