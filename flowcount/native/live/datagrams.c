#define _GNU_SOURCE /* recvmmsg */
#include "datagrams.h"

#include <errno.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define AT_ONCE 64
#define LARGEST (65536 + 1536)    /* a datagram, and enough that they do not share cache sets */
#define BYTES_IN_A_TURN (1 << 17) /* so that the dearest datagrams cannot hold up a step */
#define LAST_ROUNDS 64

struct inbox {
    struct mmsghdr messages[AT_ONCE];
    struct iovec vectors[AT_ONCE];
    union {
        struct sockaddr_in ipv4;
        struct sockaddr_in6 ipv6;
    } senders[AT_ONCE];
    struct fc_batch batch;
    u8 bytes[AT_ONCE][LARGEST]; /* only the pages that datagrams reach take memory */
};

static struct fc_datagram datagram_in(const struct inbox *inbox, int i)
{
    const struct sockaddr_in *ipv4 = &inbox->senders[i].ipv4;
    size_t size = inbox->messages[i].msg_len;
    struct fc_host sender = ipv4->sin_family == AF_INET
                                ? fc_host_at((const u8 *)&ipv4->sin_addr, 4)
                                : fc_host_at(inbox->senders[i].ipv6.sin6_addr.s6_addr, 16);
    return (struct fc_datagram){
        sender, ntohs(ipv4->sin_port), {inbox->bytes[i], size, false}, size};
}

/* True if the socket may hold more. */
static bool receive(const struct fc_receiver *receiver, int socket, struct inbox *inbox)
{
    for (int i = 0; i < AT_ONCE; i++) {
        inbox->vectors[i] = (struct iovec){inbox->bytes[i], LARGEST};
        inbox->messages[i].msg_hdr = (struct msghdr){.msg_name = &inbox->senders[i],
                                                     .msg_namelen = sizeof inbox->senders[i],
                                                     .msg_iov = &inbox->vectors[i],
                                                     .msg_iovlen = 1};
    }
    int count = recvmmsg(socket, inbox->messages, AT_ONCE, MSG_DONTWAIT, NULL);
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    for (int i = 0; i < count;) {
        fc_take_turn(receiver->turns);
        receiver->decoder->now = (u32)now.tv_sec;
        for (size_t bytes = 0; i < count && bytes < BYTES_IN_A_TURN; i++) {
            struct fc_datagram datagram = datagram_in(inbox, i);
            fc_decode(receiver->decoder, &inbox->batch, &datagram);
            bytes += datagram.size;
        }
        fc_batch_flush(&inbox->batch);
        fc_end_turn(receiver->turns);
    }
    return count == AT_ONCE;
}

int fc_receiver_pump(const struct fc_receiver *receiver, int stop)
{
    size_t count = receiver->socket_count;
    struct pollfd watched[FC_MAX_SOCKETS + 1];
    for (size_t i = 0; i <= count; i++)
        watched[i] = (struct pollfd){i < count ? receiver->sockets[i] : stop, POLLIN, 0};
    struct inbox *inbox = calloc(1, sizeof *inbox);
    int error = inbox ? 0 : ENOMEM;
    /* What waits at the stop is still counted, but a flood cannot keep it going. */
    for (int rounds = 0; !error && rounds < LAST_ROUNDS; rounds += !!watched[count].revents) {
        if (poll(watched, count + 1, -1) < 0 && errno != EINTR)
            error = errno;
        bool more = false;
        for (size_t i = 0; i < count; i++)
            more |= watched[i].revents && receive(receiver, watched[i].fd, inbox);
        if (!more && watched[count].revents)
            break;
        if (!more)
            usleep(receiver->nap_microseconds);
    }
    free(inbox);
    return error;
}
