#include "networks.h"

#include <stdlib.h>

FC_INLINE u64 big_endian(const u8 *bytes)
{
    u64 word;
    memcpy(&word, bytes, sizeof word);
    return __builtin_bswap64(fc_le(64, word));
}

/* Each comparison is a coin toss, so none is a branch. */
FC_INLINE size_t find(struct fc_stretches stretches, const u8 *address, bool ipv6)
{
    u64 high = big_endian(address) >> (ipv6 ? 0 : 32), low = big_endian(address + 8);
    const struct fc_stretch *found = stretches.at;
    for (size_t left = stretches.count, half; (half = left / 2); left -= half) {
        const struct fc_stretch *middle = found + half;
        bool reached = ipv6
                           ? (middle->high < high) | ((middle->high == high) & (middle->low <= low))
                           : middle->high <= high;
        found = reached ? middle : found;
    }
    return (size_t)(found - stretches.at);
}

static void add_to_each(u32 *counts, u64 networks, u32 rows)
{
    for (; networks; networks &= networks - 1)
        counts[__builtin_ctzll(networks)] += rows;
}

FC_INLINE bool count_as(struct fc_table table, struct fc_stretches stretches, bool ipv6,
                        bool either_way, u32 counts[2][FC_MAX_NETWORKS])
{
    u32(*rows)[2] = calloc(stretches.count, sizeof *rows);
    if (!rows)
        return false;
    for (const struct fc_row *row = table.rows; table.count--; row++) {
        if (row->fields.version != (ipv6 ? 6 : 4) || !row->left)
            continue;
        size_t src = find(stretches, row->fields.src_ip, ipv6);
        size_t dst = find(stretches, row->fields.dst_ip, ipv6);
        rows[src][0]++;
        rows[dst][1]++;
        if (either_way) {
            add_to_each(counts[0], stretches.at[dst].networks & ~stretches.at[src].networks, 1);
            add_to_each(counts[1], stretches.at[src].networks & ~stretches.at[dst].networks, 1);
        }
    }
    for (size_t i = 0; i < stretches.count; i++)
        for (int side = 0; side < 2; side++)
            add_to_each(counts[side], stretches.at[i].networks, rows[i][side]);
    free(rows);
    return true;
}

bool fc_table_networks(struct fc_table table, const struct fc_stretches stretches[2],
                       bool either_way, u32 counts[2][FC_MAX_NETWORKS])
{
    memset(counts, 0, 2 * sizeof *counts);
    return count_as(table, stretches[0], false, either_way, counts) &&
           count_as(table, stretches[1], true, either_way, counts);
}
