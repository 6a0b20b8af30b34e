/* Sends a file's datagrams, all of one size, to a port of loopback, once and at a given rate.
 *
 * Usage: udp_sender FILE SIZE PORT DATAGRAMS_A_SECOND. It prints the seconds that it took.
 */
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec * 1e-9;
}

int main(int count, char **arguments)
{
    if (count != 5)
        return 2;
    static char datagram[65536];
    FILE *file = fopen(arguments[1], "rb");
    size_t size = (size_t)atoi(arguments[2]);
    struct sockaddr_in to = {.sin_family = AF_INET,
                             .sin_port = htons((uint16_t)atoi(arguments[3])),
                             .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int udp = socket(AF_INET, SOCK_DGRAM, 0);
    if (!file || size > sizeof datagram || connect(udp, (struct sockaddr *)&to, sizeof to) < 0)
        return perror("udp_sender"), 1;
    double began = now(), gap = 1 / atof(arguments[4]);
    for (double due = began; fread(datagram, size, 1, file) == 1; due += gap) {
        while (now() < due)
            continue;
        if (send(udp, datagram, size, 0) < 0)
            return perror("udp_sender"), 1;
    }
    printf("%f\n", now() - began);
}
