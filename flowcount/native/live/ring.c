#include "ring.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <poll.h>
#include <sys/socket.h>

static void count_packet(struct fc_ring *ring, struct tpacket3_hdr *header)
{
    const struct sockaddr_ll *origin = (const void *)(header + 1);
    bool outgoing = origin->sll_pkttype == PACKET_OUTGOING;
    if (outgoing && ring->ignore_outgoing)
        return;
    struct fc_cursor packet = {(u8 *)header + header->tp_mac, header->tp_snaplen, 0};
    struct fc_batch *batch = outgoing ? &ring->out : &ring->in;
    fc_batch_add(batch, packet,
                 ring->ethernet ? FC_LAYER_ETHERNET : fc_layer_of(origin->sll_protocol));
}

/* At most one lap, so that a flood cannot keep the pump from stopping. */
static void drain(struct fc_ring *ring)
{
    for (u32 drained = 0; drained < ring->block_count; drained++) {
        u8 *start = ring->blocks + (size_t)ring->next_block * ring->block_size;
        struct tpacket_hdr_v1 *block = &((struct tpacket_block_desc *)(void *)start)->hdr.bh1;
        if (!(__atomic_load_n(&block->block_status, __ATOMIC_ACQUIRE) & TP_STATUS_USER))
            break;
        u8 *next = start + block->offset_to_first_pkt;
        for (u32 left = block->num_pkts; left; left--) {
            struct tpacket3_hdr *header = (void *)next;
            next += header->tp_next_offset;
            count_packet(ring, header);
        }
        __atomic_store_n(&block->block_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
        ring->next_block = (ring->next_block + 1) % ring->block_count;
    }
    fc_batch_flush(&ring->in);
    fc_batch_flush(&ring->out);
}

int fc_ring_pump(struct fc_ring *ring, int stop)
{
    struct pollfd watched[] = {{ring->socket, POLLIN, 0}, {stop, POLLIN, 0}};
    while (!watched[1].revents) {
        if (poll(watched, 2, -1) < 0 && errno != EINTR)
            return errno;
        /* A link that goes down leaves ENETDOWN behind, and poll spins until it is read. */
        int error;
        socklen_t size = sizeof error;
        if (watched[0].revents & (POLLERR | POLLNVAL) &&
            getsockopt(ring->socket, SOL_SOCKET, SO_ERROR, &error, &size) < 0)
            return errno;
        drain(ring);
    }
    return 0;
}
