/* Bounded reads of a packet, the one thing that differs between the kernel and the process.
 *
 * Everything in packet/ is compiled twice, into the extension and into the eBPF program, so it
 * uses no library and gives every loop a named limit.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int64_t i64;

#define FC_INLINE static inline __attribute__((always_inline, unused))
#define fc_likely(condition) __builtin_expect(!!(condition), 1)
#define fc_unlikely(condition) __builtin_expect(!!(condition), 0)

#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define fc_le(bits, word) (word)
#define fc_be(bits, word) __builtin_bswap##bits(word)
#else
#define fc_le(bits, word) __builtin_bswap##bits(word)
#define fc_be(bits, word) (word)
#endif

#ifdef __bpf__
#include <linux/bpf.h>

#define FC_WIRE /* headers are copied to the stack, aligned */

/* Without CAP_PERFMON the verifier also follows each loop past its end, as a mispredicting CPU
 * would, and never finishes. So in the kernel a loop is unrolled, and its body is a call. */
#define FC_UNROLL_IN_KERNEL _Pragma("unroll")
#define FC_LOOP_BODY static __attribute__((noinline))

/* Stops a rewrite that pays on a real CPU, but in eBPF costs a register or a branch. */
#define FC_KEEP_AS_IS(variable) __asm__ volatile("" : "+r"(variable))

#if WITH_XDP
typedef struct xdp_md fc_packet;
#define FC_LOAD_BYTES BPF_FUNC_xdp_load_bytes
#define FC_ANY_FIELD ingress_ifindex
#else
typedef struct __sk_buff fc_packet;
#define FC_LOAD_BYTES BPF_FUNC_skb_load_bytes
#define FC_ANY_FIELD len
#endif

struct fc_cursor {
    fc_packet *packet;
    u32 padding; /* off an 8-byte boundary, writes to `at` cost no speculation barrier */
    u32 at;
};

static long (*const fc_load_bytes)(const void *packet, u32 offset, void *to,
                                   u32 size) = (void *)FC_LOAD_BYTES;

FC_INLINE bool fc_peek(const struct fc_cursor *cursor, u32 ahead, void *to, u32 size)
{
    return fc_load_bytes(cursor->packet, cursor->at + ahead, to, size) == 0;
}

/* The same value, but unknown to the verifier. It would follow each result that it knows down both
 * sides of every later branch; this lets all those paths merge. */
FC_INLINE u32 fc_opaque(const struct fc_cursor *cursor, u32 value)
{
    const volatile u32 *unknown = &cursor->packet->FC_ANY_FIELD;
    return value + *unknown - *unknown;
}

/* Defines `u32 name(cursor, given)` as a function that is not static. The verifier checks such a
 * function once, and not at each call; but it takes no pointer to the stack. */
#define FC_PARSER(name, given)                                                                     \
    FC_INLINE u32 name##_body(struct fc_cursor *cursor, u32 given);                                \
    __attribute__((noinline)) u64 name##_once(fc_packet *packet, u32 at, u32 given)                \
    {                                                                                              \
        struct fc_cursor cursor = {.packet = packet, .at = at};                                    \
        u32 result = name##_body(&cursor, given);                                                  \
        return (u64)cursor.at << 32 | result;                                                      \
    }                                                                                              \
    FC_INLINE u32 name(struct fc_cursor *cursor, u32 given)                                        \
    {                                                                                              \
        u64 both = name##_once(cursor->packet, cursor->at, given);                                 \
        cursor->at = (u32)(both >> 32);                                                            \
        return (u32)both;                                                                          \
    }                                                                                              \
    FC_INLINE u32 name##_body(struct fc_cursor *cursor, u32 given)
#else
#define FC_WIRE __attribute__((packed, may_alias)) /* headers may be read where they lie */
#define FC_UNROLL_IN_KERNEL
#define FC_LOOP_BODY FC_INLINE
#define FC_KEEP_AS_IS(variable)
#define FC_PARSER(name, given) static inline u32 name(struct fc_cursor *cursor, u32 given)

struct fc_cursor {
    const u8 *data;
    u32 length;
    u32 at;
};

FC_INLINE bool fc_peek(const struct fc_cursor *cursor, u32 ahead, void *to, u32 size)
{
    if ((u64)cursor->at + ahead + size > cursor->length)
        return false;
    __builtin_memcpy(to, cursor->data + cursor->at + ahead, size);
    return true;
}

#define fc_opaque(cursor, value) (value)
#endif

/* Copy a header out of the packet and step over it. */
FC_INLINE bool fc_take(struct fc_cursor *cursor, void *to, u32 size)
{
    if (!fc_peek(cursor, 0, to, size))
        return false;
    cursor->at += size;
    return true;
}
