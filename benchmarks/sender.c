/* Sends COUNT UDP packets, each a new flow, from test host A to test host B as fast as one core
 * can, and prints the seconds that took. On a veth, that includes the receiver's work.
 *
 * Usage: sender LINK FIRST COUNT [FILE]
 *
 * Given a file of 60-byte frames, it sends those instead.
 *
 * It writes whole frames. That is the shortest path there is, so a tap's share is at its largest.
 */
#include <arpa/inet.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static unsigned char frame[60] = {
    2,    0, 0, 0,  0, 0x99, 2, 0, 0,  0,  0,    1,    8,  0,                      /* Ethernet */
    0x45, 0, 0, 46, 0, 0,    0, 0, 64, 17, 0x66, 0x23, 10, 77, 0, 1, 10, 77, 0, 2, /* IPv4 */
    0,    0, 0, 0,  0, 26,                                                         /* UDP */
};

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

int main(int count_of_arguments, char **arguments)
{
    if (count_of_arguments != 4 && count_of_arguments != 5)
        return 2;
    struct sockaddr_ll link = {AF_PACKET, .sll_ifindex = (int)if_nametoindex(arguments[1])};
    long first = atol(arguments[2]), count = atol(arguments[3]);
    int out = socket(AF_PACKET, SOCK_RAW, 0);
    FILE *file = arguments[4] ? fopen(arguments[4], "rb") : NULL;
    if (arguments[4] && (!file || fseek(file, first * (long)sizeof frame, SEEK_SET))) {
        perror(arguments[4]);
        return 1;
    }

    double began = now();
    for (long flow = first; flow < first + count; flow++) {
        uint16_t ports[] = {htons((uint16_t)(1024 + flow % 50000)),
                            htons((uint16_t)(10000 + flow / 50000))};
        memcpy(frame + 34, ports, sizeof ports);
        if (file && fread(frame, sizeof frame, 1, file) != 1) {
            fprintf(stderr, "%s has too few frames\n", arguments[4]);
            return 1;
        }
        if (sendto(out, frame, sizeof frame, 0, (struct sockaddr *)&link, sizeof link) < 0) {
            perror("sendto");
            return 1;
        }
    }
    printf("%f\n", now() - began);
    return 0;
}
