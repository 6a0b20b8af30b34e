#include "columns.h"

#include "../packet/hash.h"
#include "vectors.h"

#include <string.h>

enum value { WHOLE, MISSING, WRONG };

FC_INLINE u64 word_at(const u8 *at, size_t size)
{
    u64 word = 0;
    memcpy(&word, at, size);
    return fc_le(64, word);
}

/* Of up to eight bytes, with no call to memcpy. */
FC_INLINE u64 short_word_at(const u8 *at, size_t size)
{
    if (size >= 4)
        return word_at(at, 4) | word_at(at + size - 4, 4) << 8 * (size - 4);
    return size ? at[0] | (u64)at[size / 2] << 8 * (size / 2) | (u64)at[size - 1] << 8 * (size - 1)
                : 0;
}

u64 fc_hash_bytes(const u8 *bytes, size_t size, u32 seed)
{
    struct fc_murmur state = {seed, seed};
    size_t left = size;
    for (; left >= 16; left -= 16, bytes += 16)
        state = fc_absorb(state, (struct fc_address){word_at(bytes, 8), word_at(bytes + 8, 8)});
    return left > 8 ? fc_finish(state, word_at(bytes, 8), short_word_at(bytes + 8, left - 8), size)
                    : fc_finish(state, short_word_at(bytes, left), 0, size);
}

u64 fc_hash_number(u64 number, u32 seed)
{
    return fc_finish((struct fc_murmur){seed, seed}, number, 0, sizeof number);
}

#define DEFINE_HASH_NUMBERS(name, ...)                                                             \
    __VA_ARGS__ static void name(u64 *numbers, size_t count, u32 seed)                             \
    {                                                                                              \
        for (size_t i = 0; i < count; i++)                                                         \
            numbers[i] = fc_hash_number(numbers[i], seed);                                         \
    }

DEFINE_HASH_NUMBERS(hash_scalar, )
#ifdef __x86_64__
DEFINE_HASH_NUMBERS(hash_avx512, FC_AVX512)
#define hash_numbers (fc_vector_bits == 512 ? hash_avx512 : hash_scalar)
#else
#define hash_numbers hash_scalar
#endif

static enum value whole_of(u64 bits, size_t size, u64 *number)
{
    union {
        u32 bits;
        float value;
    } narrow = {(u32)bits};
    union {
        u64 bits;
        double value;
    } wide = {bits};
    double value = size == 4 ? narrow.value : wide.value;
    if (value != value)
        return MISSING;
    if (value < -0x1p63 || value >= 0x1p64)
        return WRONG;
    *number = value < 0 ? (u64)(i64)value : (u64)value;
    return (value < 0 ? (double)(i64)*number : (double)*number) == value ? WHOLE : WRONG;
}

FC_INLINE enum value number_at(const struct fc_column *column, size_t row, u64 *number)
{
    if (column->kind == FC_COLUMN_ABSENT)
        return *number = 0, WHOLE;
    u32 spare = 64 - 8 * (u32)column->size;
    u64 bits = short_word_at(column->first + (ptrdiff_t)row * column->stride, column->size);
    bits = column->big_endian ? __builtin_bswap64(bits) >> spare : bits;
    if (column->kind == FC_COLUMN_FLOAT)
        return whole_of(bits, column->size, number);
    *number = column->kind == FC_COLUMN_SIGNED ? (u64)((i64)(bits << spare) >> spare) : bits;
    return WHOLE;
}

size_t fc_add_numbers(u32 *cells, struct fc_shape shape, u32 seed, struct fc_column column,
                      size_t rows)
{
    bool as_they_lie = column.size == 8 && column.kind != FC_COLUMN_FLOAT && !column.big_endian;
    size_t row = 0;
    for (enum value found = WHOLE; row < rows && found != WRONG;) {
        u64 numbers[FC_BATCH], changed[FC_BATCH];
        size_t count = 0, end = rows - row < FC_BATCH ? rows : row + FC_BATCH;
        for (; as_they_lie && row < end; row++)
            numbers[count++] = word_at(column.first + (ptrdiff_t)row * column.stride, 8);
        for (; row < end && (found = number_at(&column, row, &numbers[count])) != WRONG; row++)
            count += found == WHOLE;
        hash_numbers(numbers, count, seed);
        fc_sketch_add(cells, shape, numbers, count, changed);
    }
    return row;
}

/* An absent column leaves `version` as it is. */
static enum value address_at(const struct fc_column *column, size_t row, struct fc_address *address,
                             u8 *version)
{
    u64 number = 0;
    if (column->kind == FC_COLUMN_ADDRESSES) {
        const struct fc_packed_address *packed =
            (const struct fc_packed_address *)column->first + row;
        *address = (struct fc_address){word_at(packed->bytes, 8), word_at(packed->bytes + 8, 8)};
        return (*version = packed->version) ? WHOLE : MISSING;
    }
    enum value found = number_at(column, row, &number);
    *address = (struct fc_address){__builtin_bswap32((u32)number), 0};
    *version = column->kind == FC_COLUMN_ABSENT ? *version : 4;
    return number > UINT32_MAX ? WRONG : found;
}

/* A row that lacks its protocol or a port counts as a packet does that was cut before them. */
static bool add_row(struct fc_batch *batch, const struct fc_column *columns, size_t row)
{
    struct fc_flow flow = {.version = 4, .tcp_flags = FC_TCP_SYN};
    enum value src = address_at(&columns[FC_SRC_COLUMN], row, &flow.src, &flow.version);
    u8 src_version = flow.version;
    enum value dst = address_at(&columns[FC_DST_COLUMN], row, &flow.dst, &flow.version);
    if (src != WHOLE || dst != WHOLE)
        return src != WRONG && dst != WRONG;
    u64 protocol = 0, src_port = 0, dst_port = 0;
    enum value rest = number_at(&columns[FC_PROTOCOL_COLUMN], row, &protocol);
    if ((i64)protocol == FC_EITHER_ICMP)
        protocol = flow.version == 4 ? 1 : FC_IP_ICMPV6;
    if (fc_has_ports(flow.protocol = (u8)protocol)) {
        rest |= number_at(&columns[FC_SRC_PORT_COLUMN], row, &src_port);
        rest |= number_at(&columns[FC_DST_PORT_COLUMN], row, &dst_port);
    }
    bool mixed = columns[FC_SRC_COLUMN].kind != FC_COLUMN_ABSENT && src_version != flow.version;
    if (mixed || rest >= WRONG || protocol > UINT8_MAX || (src_port | dst_port) > UINT16_MAX)
        return false;
    flow.ports = __builtin_bswap32((u32)(src_port << 16 | dst_port));
    fc_batch_add_flow(batch, &flow, rest == WHOLE ? FC_FLOW : FC_TRUNCATED);
    return true;
}

size_t fc_add_flow_rows(struct fc_tally *tally, const struct fc_column columns[FC_FLOW_COLUMNS],
                        size_t rows)
{
    struct fc_batch batch = {.tally = tally};
    size_t row = 0;
    while (row < rows && add_row(&batch, columns, row))
        row++;
    fc_batch_flush(&batch);
    return row;
}
