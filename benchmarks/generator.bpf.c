/* An XDP program that does nothing; and one that makes the sender's frames, each a new flow. */
#define SECTION(name) __attribute__((section(name), used))
#define PORTS_OFFSET 34
enum { XDP_DROP = 1, XDP_PASS, XDP_TX };

struct xdp_md {
    unsigned data, data_end;
};

static unsigned (*const bpf_get_prandom_u32)(void) = (void *)7;

SECTION("xdp") int empty(struct xdp_md *packet)
{
    return XDP_PASS;
}

SECTION("xdp") int generate(struct xdp_md *packet)
{
    void *start = (void *)(long)packet->data, *end = (void *)(long)packet->data_end;
    unsigned *ports = start + PORTS_OFFSET;
    if ((void *)(ports + 1) > end)
        return XDP_DROP;
    *ports = bpf_get_prandom_u32();
    return XDP_TX;
}
