"""The sketch, written the obvious way on mmh3. It shares no code with flowcount."""

from ipaddress import ip_address

import mmh3

EMPTY = 0xFFFFFFFF
SYN, RST, ACK = 2, 4, 16
ARP = 255
WITH_PORTS = (6, 17, 33, 132, 136)


def keys_of(src=None, dst=None, protocol=None, src_port=0, dst_port=0, flags=0):
    """The bytes of each key that a packet has. With no protocol, it has just the addresses.

    An ICMP error is given with the flag RST, and ARP as protocol 255.
    """
    if src is None:
        return {}
    a, b = ip_address(src).packed, ip_address(dst).packed
    if protocol == ARP:
        return {"contact": a + b + bytes([0, 0, ARP]), "answered": b + a + bytes([0, 0, ARP])}
    keys = {"src_ip": a, "dst_ip": b, "peer": a + b}
    if protocol is not None:
        p, q, number = src_port.to_bytes(2), dst_port.to_bytes(2), bytes([protocol])
        keys["flow"] = a + b + p + q + number
        keys["conversation"] = keys["flow"] if (a, p) <= (b, q) else b + a + q + p + number
        keys["contact"] = a + b + q + number
        refuses = protocol in (1, 6, 58) and (flags & RST or flags & (SYN | ACK) == SYN | ACK)
        if not refuses:
            keys["answered"] = b + a + p + number
        if protocol in WITH_PORTS:
            keys["dst_port"] = q + number
        if protocol == 6 and flags & (SYN | ACK) == SYN:
            keys["attempt"] = a + b + q
        if protocol == 6 and flags & (SYN | RST | ACK) == ACK:
            keys["acked"] = a + b + q
    return keys


def cells(items, k, m, seed=0):
    bits = m.bit_length() - 1
    buckets = [set() for _ in range(m)]
    for item in items:
        hashed = mmh3.hash64(item, seed, signed=False)[0]
        buckets[hashed >> (64 - bits)].add((hashed >> (32 - bits)) & 0xFFFFFFFF)
    return [cell for bucket in buckets for cell in (sorted(bucket) + [EMPTY] * k)[:k]]


def sample(items, k, m, seed=0):
    """The entries of a sample: in each bucket, the smallest keys until they take k cells."""
    entries, taken = [], [0] * m
    for hashed, item in sorted(
        (mmh3.hash64(each, seed, signed=False)[0], each) for each in set(items)
    ):
        bucket, ipv6 = hashed * m >> 64, len(item) >= 16
        if taken[bucket] < k:
            taken[bucket] += 3 if ipv6 else 1
            entries.append(bytes([0, 0, 6 if ipv6 else 4]) + item)
    return b"".join(entries)
