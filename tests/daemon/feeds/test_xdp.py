import signal
import socket

import pytest

from flowcount.capture.live import use as uses
from flowcount.capture.live.links import describe_links, link_indexes
from tests.support import eventually, refusal
from tests.support.captures import flows
from tests.support.daemon import QUICK, with_only
from tests.support.network import A4, NOBODY, udp_frame

ADMIN = ("net_raw", "bpf", "net_admin")
MIRROR = "interfaces: [{name: eth0, backend: xdp, mirror: true}]"


@pytest.fixture
def pair(network):
    return network.pair()


@pytest.fixture
def run_on(pair, start, tmp_path):
    def started(config, capabilities=ADMIN):
        (tmp_path / "config").write_text(config)
        return start(
            "--config", tmp_path / "config", *QUICK, host=pair[0], capabilities=capabilities
        )

    return started


def has_xdp(host):
    return b"prog/xdp" in host.ip("link show eth0")


def passes(pair, to=NOBODY):
    """Whether a packet reaches the watched host's stack."""
    watched, peer = pair
    with watched.inside(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as listener:
        listener.bind(("eth0", 0x0800))
        listener.settimeout(0.5)
        peer.send("peer0", [udp_frame(0, to=to)])
        try:
            return listener.recv(99) == udp_frame(0, to=to)
        except TimeoutError:
            return False


@pytest.mark.parametrize("egress", ["", "tcx_egress: true"])
def test_it_counts_each_packet_once_passes_it_on_and_ends_with_the_process(pair, run_on, egress):
    watched, peer = pair
    daemon = run_on(f"interfaces: eth0\nbackend: xdp\nwho: true\n{egress}")
    peer.send("peer0", flows(range(300)))
    watched.send("eth0", flows(range(20)))
    metrics = daemon.counted("eth0", 320)
    assert [metrics.distinct("eth0", way) for way in ("in", "out")] == [300, 20]
    assert metrics.get("capture_up", backend="xdp") == 1
    assert metrics.get("top_distinct", direction="in", key="flow", window="1m", who=A4) == 300
    assert (has_xdp(watched), passes(pair)) == (True, True)
    daemon.stop(signal.SIGKILL)
    eventually(lambda: has_xdp(watched), False)


def test_it_never_replaces_another_program(pair, run_on):
    first, strict, lenient = (
        run_on(f"interfaces: eth0\nbackend: {each}") for each in ("xdp", "xdp", "prefer-xdp")
    )
    pair[1].send("peer0", flows(range(5)))
    assert first.counted("eth0", 5).get("capture_up", backend="xdp") == 1
    assert lenient.counted("eth0", 5).get("capture_up", backend="ebpf") == 1
    assert strict.metrics().get("capture_up") == 0
    assert all("another XDP program" in each.log for each in (strict, lenient))
    first.stop()
    strict.wait_up("eth0")


def test_a_reload_makes_a_new_tap_in_the_old_ones_place(pair, run_on, tmp_path):
    daemon = run_on("interfaces: eth0\nbackend: xdp")
    (tmp_path / "config").write_text(MIRROR)
    daemon.reload()
    assert (passes(pair), "another XDP" in daemon.log) == (False, False)


def test_without_the_capability_it_says_which(pair):
    prefix = [*pair[0].prefix, *with_only("net_raw", "bpf")]
    flags = ("eth0", "--backend", "xdp", "--listen", 0)
    assert "CAP_NET_ADMIN" in refusal("run", *flags, prefix=prefix, status=1)


def test_a_mirror_drops_what_it_has_counted_and_minds_no_link_local_address(pair, run_on):
    pair[0].sysctl("net/ipv6/conf/eth0/disable_ipv6", 0)
    eventually(lambda: b"fe80" in pair[0].ip("address show eth0"))
    daemon = run_on(MIRROR)
    assert not passes(pair)
    assert daemon.counted("eth0", 1, "in").distinct("eth0", "in") == 1


def test_a_mirror_passes_what_is_for_its_own_link_even_after_a_new_mac(pair, run_on):
    old, new = "02:11:22:33:44:55", "02:11:22:33:44:56"
    pair[0].ip(f"link set eth0 address {old}")
    daemon = run_on(MIRROR)
    for to in (old, "ff:ff:ff:ff:ff:ff", "01:00:5e:00:00:05", "33:33:00:00:00:01"):
        assert passes(pair, to), to
    assert not passes(pair, new)
    daemon.counted("eth0", 5, "in")
    pair[0].ip(f"link set eth0 address {new}")
    eventually(lambda: passes(pair, new) and has_xdp(pair[0]) and not passes(pair, old))


def use_of_eth0(host):
    with host.inside():
        return uses.use_of(describe_links(link_indexes())["eth0"])


def test_a_macvlan_in_another_namespace_and_a_nexthop_object_are_uses(pair, network):
    watched, container = pair[0], network.host()
    assert use_of_eth0(watched) is None
    watched.ip(f"link add child link eth0 netns {container.name} address {NOBODY} type macvlan")
    container.ip("link set child up")
    assert NOBODY in use_of_eth0(watched)
    container.ip("link delete child")
    watched.ip("nexthop add id 1 dev lo")
    assert use_of_eth0(watched) is None
    watched.ip("nexthop add id 2 dev eth0")
    assert use_of_eth0(watched) == "a nexthop object"


def test_the_check_reads_no_other_links_routes_and_stops_at_the_first_use(pair, monkeypatch):
    watched, read, parsed = pair[0], [], uses.parsed
    monkeypatch.setattr(uses, "parsed", lambda message: read.append(message) or parsed(message))
    watched.ip(*(f"route add 10.78.{n}.0/24 dev lo" for n in range(250)))
    assert use_of_eth0(watched) is None
    watched.ip(*(f"route add 10.79.{n}.0/24 nexthop dev lo nexthop dev eth0" for n in range(250)))
    assert use_of_eth0(watched) == "a route to 10.79.0.0"
    assert len(read) < 20


def test_only_xdp_takes_the_generic_mode_and_a_drivers_refusal_is_quoted(pair, run_on):
    pair[0].ip(
        *(f"link add {name} up type bridge" for name in ("lenient", "strict")),
        "link add narrow up numrxqueues 1 numtxqueues 4 type veth peer name wide numtxqueues 4",
    )
    daemon = run_on(
        "interfaces: [{name: lenient, backend: prefer-xdp}, {name: strict, backend: xdp},"
        " {name: narrow, backend: xdp, mirror: true}]"
    )
    up = [each.labels for each in daemon.metrics().all("capture_up") if each.value]
    assert {each["interface"]: each["backend"] for each in up} == {
        "lenient": "ebpf",
        "strict": "xdp",
    }
    assert "does not support XDP in native mode" in daemon.log
    assert "strict: its driver has no XDP" in daemon.log
    assert "refused XDP (veth: XDP expects number of rx queues" in daemon.log


@pytest.mark.parametrize(
    ("commands", "use"),
    [
        (["address add 10.77.0.9/32 dev eth0"], "the address 10.77.0.9"),
        (["route add 10.77.9.0/24 dev eth0 table 7"], "a route to 10.77.9.0"),
        (["link add br0 type bridge", "link set eth0 master br0"], "a master"),
        (["link add top link eth0 type macvlan"], "top on top"),
    ],
)
def test_a_mirror_ends_when_the_link_is_put_to_use_and_does_not_begin_again(
    pair, run_on, commands, use
):
    daemon = run_on(MIRROR)
    assert has_xdp(pair[0])
    pair[0].ip(*commands)
    eventually(lambda: use in daemon.log)
    daemon.wait_up("eth0", 0)
    assert not has_xdp(pair[0])
    assert use in run_on(MIRROR).log


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("interfaces: eth0\nbackend: xdp\nmirror: true", "named in full"),
        ('interfaces: [{name: "eth*", backend: xdp, mirror: true}]', "named in full"),
        ("interfaces: [{name: eth0, backend: prefer-xdp, mirror: true}]", "backend: xdp"),
        ("interfaces: eth0\nbackend: xdp\nk: 32\nm: 8", "k up to 16"),
    ],
)
def test_wrong_settings(config, cause, tmp_path):
    (tmp_path / "config").write_text(config)
    assert cause in refusal("run", "--config", tmp_path / "config", "--check", status=2)
