/* How a program declares its maps and calls the kernel, without libbpf's headers. */
#pragma once

#include "../packet/bytes.h"

/* A function that is not static is verified once, and not at each call. */
#define VERIFIED_ONCE __attribute__((noinline))

#define SECTION(name) __attribute__((section(name), used))
#define MAP_FIELD(name, value) int(*name)[value]
#define ARRAY(name, kind, entries, size, flags)                                                    \
    struct {                                                                                       \
        MAP_FIELD(type, kind);                                                                     \
        MAP_FIELD(map_flags, flags);                                                               \
        MAP_FIELD(max_entries, entries);                                                           \
        MAP_FIELD(key_size, sizeof(u32));                                                          \
        MAP_FIELD(value_size, size);                                                               \
    } name SECTION(".maps")

static void *(*const bpf_map_lookup_elem)(void *map,
                                          const void *key) = (void *)BPF_FUNC_map_lookup_elem;

#if WITH_XDP
static u64 (*const bpf_xdp_get_buff_len)(void *packet) = (void *)BPF_FUNC_xdp_get_buff_len;
#define length_of(packet) (u32) bpf_xdp_get_buff_len(packet)
#else
#define length_of(skb) (skb)->len
#endif
