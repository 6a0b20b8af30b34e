#include "ring.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>

#define MAC_ADDRESSES_SIZE 12
#define VLAN_TAG_SIZE 4

/* The kernel moves the outer VLAN tag out of the frame. A filter must see it where it was on the
 * wire, to mean the same as it does on a file. PACKET_RESERVE has left the room. */
static struct fc_cursor with_vlan_tag(struct tpacket3_hdr *header)
{
    u8 *frame = (u8 *)header + header->tp_mac - VLAN_TAG_SIZE;
    bool typed = header->tp_status & TP_STATUS_VLAN_TPID_VALID;
    u16 type = typed ? header->hv1.tp_vlan_tpid : FC_LAYER_VLAN;
    u16 tag[2] = {fc_be(16, type), fc_be(16, (u16)header->hv1.tp_vlan_tci)};
    memmove(frame, frame + VLAN_TAG_SIZE, MAC_ADDRESSES_SIZE);
    memcpy(frame + MAC_ADDRESSES_SIZE, tag, sizeof tag);
    header->tp_len += VLAN_TAG_SIZE;
    return (struct fc_cursor){frame, header->tp_snaplen + VLAN_TAG_SIZE, 0};
}

static void count_packet(struct fc_ring *ring, struct tpacket3_hdr *header)
{
    const struct sockaddr_ll *origin = (const void *)(header + 1);
    bool outgoing = origin->sll_pkttype == PACKET_OUTGOING;
    if (outgoing && ring->ignore_outgoing)
        return;
    struct fc_cursor packet = {(u8 *)header + header->tp_mac, header->tp_snaplen, 0};
    if (ring->filter.run && ring->ethernet && header->tp_status & TP_STATUS_VLAN_VALID)
        packet = with_vlan_tag(header);
    if (!fc_passes(&ring->filter, &packet, header->tp_len))
        return;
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
