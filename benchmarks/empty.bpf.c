/* An XDP program that only passes the packet on. */
enum { XDP_PASS = 2 };

__attribute__((section("xdp"), used)) int empty(void *packet)
{
    return XDP_PASS;
}
