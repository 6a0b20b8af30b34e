"""Test hosts in namespaces of their own. All traffic stays between them."""

import ctypes
import fcntl
import os
import socket
import struct
from contextlib import ExitStack, contextmanager
from itertools import count

from tests.support import need_root, need_tools, run

A4, B4, A6, B6 = "10.77.0.1", "10.77.0.2", "fd77::1", "fd77::2"
WAN4, FAR4 = "10.77.1.1", "10.77.1.2"
NOBODY = "02:00:00:00:00:99"  # a tap sees frames sent here, and no host answers them
TUN, TAP_WITH_VIRTIO_HEADER = 0x1001, 0x5002  # both without packet information
_TUNSETIFF, TUNSETLINK = 0x400454CA, 0x400454CD
_CLONE_NEWNET = 0x40000000
_numbers = count()


def mac_bytes(mac):
    return bytes.fromhex(mac.replace(":", ""))


def udp_packet(number, src=A4, dst=B4):
    """Flow `number`: the ports count up, which is the hardest case for a hash."""
    header = struct.pack("!BBHHHBBH", 0x45, 0, 28, 0, 0, 64, 17, 0)
    header += socket.inet_aton(src) + socket.inet_aton(dst)
    total = sum(struct.unpack("!10H", header))
    checksum = struct.pack("!H", 0xFFFF - total % 0xFFFF)
    ports = struct.pack("!HHHH", 1024 + number % 50_000, 10_000 + number // 50_000, 8, 0)
    return header[:10] + checksum + header[12:] + ports


def udp_frame(number, src=A4, dst=B4, to=NOBODY):
    return mac_bytes(to) + b"\2\0\0\0\0\1\x08\x00" + udp_packet(number, src, dst)


class Host:
    def __init__(self):
        self.name = f"flowcount-test-{os.getpid()}-{next(_numbers)}"
        self.prefix = ["ip", "netns", "exec", self.name]
        run("ip", "netns", "add", self.name)
        self.sysctl("net/ipv6/conf/default/disable_ipv6", 1)  # or new links would chatter
        self.ip("link set lo up")

    def ip(self, *commands):
        return run(
            "ip", "-details", "-n", self.name, "-batch", "-", input=os.fsencode("\n".join(commands))
        )

    def sysctl(self, name, value):
        with self.inside(), open(f"/proc/sys/{name}", "w") as setting:
            setting.write(str(value))

    @contextmanager
    def inside(self):
        """Sockets that this thread makes meanwhile belong to the host."""
        setns = ctypes.CDLL(None).setns
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as there:
            assert setns(there.fileno(), _CLONE_NEWNET) == 0
            try:
                yield
            finally:
                assert setns(home.fileno(), _CLONE_NEWNET) == 0

    def sender(self, link):
        with self.inside():
            raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            raw.bind((link, 0))
        return raw

    def send(self, link, frames):
        with self.sender(link) as raw:
            for frame in frames:
                raw.send(frame)

    def tun(self, name, *, flags=TUN, hardware=None):
        with self.inside():
            device = open("/dev/net/tun", "r+b", buffering=0)  # noqa: SIM115
            fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), flags))
            if hardware is not None:
                fcntl.ioctl(device, TUNSETLINK, hardware)
        self.ip(f"link set {name} up")
        return device


class Network(ExitStack):
    def __init__(self):
        need_root()
        need_tools("ip", "setpriv")
        super().__init__()

    def host(self):
        host = Host()
        self.callback(run, "ip", "netns", "delete", host.name)
        return host

    def pair(self):
        """The watched host, which is B on `eth0`, and its peer A on `peer0`."""
        watched, peer = self.host(), self.host()
        watched.ip(f"address add {B4}/32 dev lo", f"address add {B6}/128 dev lo")
        peer.ip(f"address add {A4}/32 dev lo", f"address add {A6}/128 dev lo")
        connect(watched, "eth0", peer, "peer0")
        return watched, peer


def connect(host, link, other, other_link):
    host.ip(
        f"link add {link} mtu 9000 type veth peer name {other_link} mtu 9000 netns {other.name}",
        f"link set {link} up",
    )
    other.ip(f"link set {other_link} up")


def nat_router(network):
    """A LAN host at A4, a router that masquerades it as WAN4, and a server at FAR4."""
    need_tools("nft")
    client, router, server = network.host(), network.host(), network.host()
    connect(router, "lan", client, "eth0")
    connect(router, "wan", server, "eth0")
    router.ip(f"address add {B4}/24 dev lan", f"address add {WAN4}/24 dev wan")
    client.ip(f"address add {A4}/24 dev eth0", f"route add {FAR4} via {B4}")
    server.ip(f"address add {FAR4}/24 dev eth0")
    router.sysctl("net/ipv4/ip_forward", 1)
    chain = "type nat hook postrouting priority 100; oif wan masquerade;"
    rules = f"table ip nat {{ chain out {{ {chain} }}; }}"
    run(*router.prefix, "nft", "-f", "-", input=rules.encode())
    return client, router, server
