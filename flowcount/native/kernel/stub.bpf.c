/* A socket's way into a program that is not attached to it. It serves two ends.
 *   - Links can share one program, which is slow to verify, if each has a stub to name its buffer.
 *   - A socket's program counts against net.core.optmem_max, whose default in Linux 6.1 is too
 *     small for count.bpf.c. A program that it jumps to does not.
 */
#include "entry.h"

static long (*const bpf_tail_call)(void *skb, void *map, u32 index) = (void *)BPF_FUNC_tail_call;

ARRAY(programs, BPF_MAP_TYPE_PROG_ARRAY, 1, sizeof(u32), 0);

SECTION("socket") int flowcount_stub(struct __sk_buff *skb)
{
    if (fc_unlikely(control.specimens_wanted))
        keep_specimen(skb);
    skb->cb[0] = control.active_buffer;
    bpf_tail_call(skb, &programs, 0);
    return 0;
}
