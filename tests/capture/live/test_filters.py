"""Live, a filter means what it means to `tcpdump -i`."""

import re
import signal
import subprocess

import pytest
from scapy.layers.l2 import Dot1AD, Dot1Q

from tests.support import FLOWCOUNT, NEEDS_LIBPCAP, eventually, need_tools, refusal
from tests.support.captures import flows
from tests.support.daemon import QUICK, with_only
from tests.support.network import A4, udp_packet
from tests.support.table import TCP4, UDP6, ether

pytestmark = NEEDS_LIBPCAP
TRUNK = [  # each kind a power of two times, so that a count says which kinds matched
    bytes(frame)
    for bit, frame in enumerate(
        [
            *(ether() / UDP6, ether() / TCP4, ether() / Dot1Q(vlan=5) / UDP6),
            *(ether() / Dot1Q(vlan=6) / TCP4, ether() / Dot1AD(vlan=5) / Dot1Q(vlan=6) / UDP6),
        ]
    )
    for _ in range(1 << bit)
]


@pytest.mark.parametrize(
    ("expression", "packets"),
    [
        ("udp", 1 + 4),
        ("not udp", 2 + 8 + 16),
        ("inbound and tcp", 2 + 8),
        ("vlan and udp", 4),
        ("udp or vlan 6", 1 + 4 + 8),
        ("vlan 5 and vlan 6", 16),
    ],
)
def test_on_a_trunk(expression, packets, network, start):
    need_tools("tcpdump")
    watched, peer = network.pair()
    daemon = start("eth0", *QUICK, "--filter", expression, host=watched)
    command = ["tcpdump", "-i", "eth0", "-w", "-", expression]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*watched.prefix, *map(str, command)], **quiet) as tcpdump:
        try:
            assert "listening" in tcpdump.stderr.readline()
            peer.send("peer0", TRUNK)
            daemon.counted("eth0", packets)
            tcpdump.send_signal(signal.SIGINT)
            summary = tcpdump.communicate(timeout=20)[1]
        finally:
            tcpdump.send_signal(signal.SIGKILL)
    assert re.search(rf"(?m)^{packets} packets received by filter", summary)


def test_a_tun_link_has_no_tags(network, start):
    host = network.host()
    with host.tun("tun0") as tun:
        wanted = "port 1024 or (vlan 5 and udp)"
        daemon = start("tun0", *QUICK, "--filter", wanted, host=host)
        for number in (1, 0, 0):
            tun.write(udp_packet(number, A4, A4))
        assert daemon.counted("tun0", 2).distinct("tun0") == 1


def test_a_host_name_is_looked_up_until_it_resolves(network, start, tmp_path):
    """The daemon has its own /etc, in which names come from the hosts file alone."""
    need_tools("unshare", "mount")
    watched, peer = network.pair()
    hosts, sources = tmp_path / "hosts", tmp_path / "nsswitch.conf"
    hosts.write_text("")
    sources.write_text("hosts: files\n")
    script = (
        f'mount --bind {hosts} /etc/hosts; mount --bind {sources} /etc/nsswitch.conf; exec "$@"'
    )
    private = ["unshare", "--mount", "sh", "-ec", script, "sh"]
    flags = ("eth0", *QUICK, "--filter", "host peer.test")
    assert "unknown host" in refusal(
        "run", *flags, "--check", prefix=[*watched.prefix, *private], status=2
    )

    program = [*private, *with_only("net_raw"), *FLOWCOUNT]
    daemon = start(*flags, host=watched, program=program, capabilities=())
    eventually(lambda: "unknown host 'peer.test'; trying again" in daemon.log)
    assert daemon.metrics().get("capture_up") == 0
    hosts.write_text(f"{A4} peer.test\n")
    daemon.wait_up("eth0")
    peer.send("peer0", flows(range(4)))
    assert daemon.counted("eth0", 4).distinct("eth0") == 4
