/* Receiving flow exports from UDP sockets. */
#pragma once

#include "../exports/decoder.h"

#include <pthread.h>

#define FC_MAX_SOCKETS 16

/* A fair lock for two. With one mutex, a pump in a flood would always win it back. */
struct fc_turns {
    pthread_mutex_t next, now;
};

FC_INLINE void fc_take_turn(struct fc_turns *turns)
{
    pthread_mutex_lock(&turns->next);
    pthread_mutex_lock(&turns->now);
    pthread_mutex_unlock(&turns->next);
}

FC_INLINE void fc_end_turn(struct fc_turns *turns)
{
    pthread_mutex_unlock(&turns->now);
}

struct fc_receiver {
    struct fc_decoder *decoder;
    struct fc_turns *turns; /* at the decoder and its tallies */
    int sockets[FC_MAX_SOCKETS];
    size_t socket_count;
    u32 nap_microseconds; /* once the sockets are empty, so that one wake-up finds many */
};

/* Count until the descriptor `stop` is readable. Returns 0 or an errno. */
int fc_receiver_pump(const struct fc_receiver *receiver, int stop);
