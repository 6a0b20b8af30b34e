"""Known traffic over real links, read from /metrics."""

import socket
import subprocess

import pytest

from tests.support import NEEDS_LIBPCAP, cli, eventually, need_tools, refusal
from tests.support.captures import flows
from tests.support.daemon import QUICK, with_only
from tests.support.network import A4, B4, NOBODY, connect, udp_frame, udp_packet
from tests.support.table import PLAIN, TUNNELS

BACKENDS = pytest.mark.parametrize("backend", ["ebpf", "ring"])
ROUTER_MAC = "02:00:00:00:00:02"


def by_direction(metrics, interface, **labels):
    return [metrics.distinct(interface, way, **labels) for way in ("in", "out", "both")]


@BACKENDS
def test_exact_by_direction_and_gone_after_the_window(backend, network, start):
    watched, peer = network.pair()
    daemon = start("eth0", *QUICK, "--backend", backend, host=watched)
    idle = daemon.metrics()
    assert {sample.value for sample in idle.all("distinct") + idle.all("distinct_upper")} == {0}
    assert idle.get("capture_up", interface="eth0", backend=backend) == 1

    peer.send("peer0", flows(range(300)) * 2)
    watched.send("eth0", flows(range(250, 350)))
    metrics = daemon.counted("eth0", 700)
    assert (
        by_direction(metrics, "eth0")
        == by_direction(metrics, "eth0", window="2s")
        == [300, 100, 350]
    )
    assert by_direction(metrics, "eth0", name="distinct_lower") == [300, 100, 350]
    assert by_direction(metrics, "eth0", key="src_ip") == [1, 1, 1]
    assert metrics.get("packets_total", direction="in") == 600

    eventually(lambda: by_direction(daemon.metrics(), "eth0", window="2s"), [0, 0, 0])
    assert daemon.metrics().distinct("eth0") == 350
    assert daemon.metrics().get("window_coverage_ratio", window="2s") == pytest.approx(1, abs=0.2)
    assert daemon.log.count("\n") == 1


def test_half_a_million_flows_at_the_defaults(network, start):
    watched, peer = network.pair()
    daemon = start(
        "eth0", "--step", "1s", "--windows", "1m,6m", "--seed", 1, host=watched
    )  # 360 steps
    peer.send("peer0", map(udp_frame, range(500_000)))
    metrics = daemon.counted("eth0", 500_000)
    estimate, error = (
        metrics.distinct("eth0", name=name) for name in ("distinct", "distinct_stderr")
    )
    assert abs(estimate - 500_000) < 4 * error
    k, m = metrics.get("sketch_k"), metrics.get("sketch_m")
    assert error / estimate == pytest.approx((k * m - 2) ** -0.5)
    assert metrics.get("relative_error_ratio") == pytest.approx(error / estimate)
    assert error / estimate <= 0.011
    assert metrics.get("sketch_bytes") <= metrics.get("budget_bytes") == 8 << 20
    assert metrics.get("capture_up", backend="ebpf") == 1


def test_promtool_objects_to_nothing_but_the_papers_m(network, start):
    """Its lint takes the m of flowcount_sketch_m for "minutes"."""
    need_tools("promtool")
    scrape = start("eth0", *QUICK, host=network.pair()[0]).get("/metrics").body
    lint = subprocess.run(["promtool", "check", "metrics"], input=scrape, capture_output=True)
    assert lint.stderr == b"flowcount_sketch_m metric names should not contain abbreviated units\n"


@BACKENDS
def test_a_router_between_two_hosts(backend, network, start, tmp_path):
    client, router, server = network.host(), network.host(), network.host()
    far = "10.77.1.2"
    connect(router, "lan", client, "eth0")
    connect(router, "wan", server, "eth0")
    client.ip(f"address add {A4}/24 dev eth0")
    server.ip(f"address add {far}/24 dev eth0")
    router.sysctl("net/ipv4/ip_forward", 1)
    for link, own, neighbour in (("lan", B4, A4), ("wan", "10.77.1.1", far)):
        router.ip(
            f"link set {link} address {ROUTER_MAC}",
            f"address add {own}/24 dev {link}",
            f"neighbor add {neighbour} lladdr {NOBODY} dev {link}",
        )
    config = tmp_path / "router.yaml"
    config.write_text(
        "{interfaces: [lan, wan], groups: {all: ['*an']}, pairs: [{from: lan, to: wan}]}"
    )
    daemon = start("--config", config, *QUICK, "--backend", backend, host=router)

    client.send("eth0", [udp_frame(n, A4, far, ROUTER_MAC) for n in range(200)])
    client.send("eth0", [udp_frame(n, A4, far, NOBODY) for n in range(200, 230)])  # not forwarded
    server.send("eth0", [udp_frame(n, far, A4, ROUTER_MAC) for n in range(70)])
    daemon.counted("wan", 270)
    metrics = daemon.counted("lan", 300)
    assert by_direction(metrics, "lan") == [230, 70, 300]
    assert by_direction(metrics, "wan") == [70, 200, 270]
    assert metrics.get("shared_distinct", key="flow", window="1m") == 200
    groups = metrics.all("group_distinct", key="flow", window="1m")
    assert {each.labels["direction"]: each.value for each in groups} == {
        "in": 300,
        "out": 270,
        "both": 300,
    }


def test_new_group_and_shared_counts_are_within_their_error(network, start, tmp_path):
    watched, peer = network.pair()
    connect(watched, "eth1", peer, "peer1")
    config = tmp_path / "pair.yaml"
    config.write_text(
        "{interfaces: ['eth*'], groups: {all: ['eth*']}, pairs: [{from: eth0, to: eth1}]}"
    )
    daemon = start(
        "--config",
        config,
        "--step",
        "1s",
        "--windows",
        "1m",
        "--memory",
        "1MiB",
        "--seed",
        1,
        host=watched,
    )
    peer.send("peer0", map(udp_frame, range(100_000)))
    peer.send("peer0", map(udp_frame, range(100_000)))
    watched.send("eth1", map(udp_frame, range(60_000, 150_000)))
    daemon.counted("eth0", 200_000)
    metrics = daemon.counted("eth1", 90_000)
    for name, labels, truth in (("group", {"direction": "both"}, 150_000), ("shared", {}, 40_000)):
        value, error = (
            metrics.get(f"{name}_distinct{s}", key="flow", **labels) for s in ("", "_stderr")
        )
        assert 0 < abs(value - truth) < 4 * error < 0.3 * truth
    error = metrics.get("relative_error_ratio", interface="eth0")
    new = metrics.get("new_total", interface="eth0", direction="in", key="flow")
    assert new == pytest.approx(100_000, rel=4 * error)


def test_new_means_not_in_the_shortest_window(network, start):
    watched, peer = network.pair()
    daemon = start("eth0", *QUICK, host=watched)

    def new_after(numbers, packets):
        peer.send("peer0", flows(numbers))
        return daemon.counted("eth0", packets).get("new_total", direction="both", key="flow")

    assert new_after(range(100), 100) == 100
    assert new_after(range(50, 120), 170) == 120
    eventually(lambda: daemon.metrics().distinct("eth0", window="2s"), 0)
    assert new_after(range(10), 180) == 130


@BACKENDS
def test_a_link_with_no_ethernet_header(backend, network, start):
    watched, _ = network.pair()
    with watched.tun("tun0") as tun:
        watched.ip(f"route add {A4} dev tun0")
        daemon = start("tun0", *QUICK, "--backend", backend, host=watched)
        with watched.inside(), socket.socket(type=socket.SOCK_DGRAM) as udp:
            for port in range(2000, 2007):
                udp.sendto(b"out", (A4, port))
        for number in range(40):
            tun.write(udp_packet(number, A4, A4))  # for another host: dropped without an answer
        tun.write(next(case.frame for case in PLAIN if case.name == "ipv6 udp")[14:])
        assert by_direction(daemon.counted("tun0", 48), "tun0") == [41, 7, 48]


@BACKENDS
def test_loopback_counts_each_packet_once(backend, network, start):
    host = network.host()
    daemon = start("lo", *QUICK, "--backend", backend, "--keys", "src_ip", host=host)
    with host.inside(), socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        for number in range(2, 12):
            with socket.socket(type=socket.SOCK_DGRAM) as udp:
                udp.bind((f"127.0.0.{number}", 0))
                udp.sendto(b"", listener.getsockname())
    eventually(lambda: daemon.metrics().distinct("lo", "in", "src_ip"), 11)  # with the scrapes' own
    assert daemon.metrics().get("packets_total", direction="out") == 0


@BACKENDS
def test_a_promiscuous_bridge_sees_port_to_port_traffic(backend, network, start):
    watched, peer = network.pair()
    connect(watched, "eth1", peer, "peer1")
    watched.ip(
        "link add br0 type bridge mcast_snooping 0",
        *(f"link set {port} master br0" for port in ("eth0", "eth1")),
        "link set br0 up",
    )
    daemon = start("br0", *QUICK, "--backend", backend, "--promiscuous", host=watched)
    peer.send("peer0", flows(range(25)))
    assert daemon.counted("br0", 25).distinct("br0") == 25
    daemon.stop()
    assert b"promiscuity 0" in watched.ip("link show br0")


@NEEDS_LIBPCAP
def test_settings_of_an_interfaces_own(network, start, tmp_path):
    watched, peer = network.pair()
    connect(watched, "eth1", peer, "peer1")
    config = tmp_path / "own.yaml"
    config.write_text(
        "interfaces:\n"
        "  - {name: eth0, filter: vlan 5 and tcp, keys: [flow], memory: 64KiB}\n"
        "  - {name: eth1, decapsulate: true}\n"
    )
    daemon = start("--config", config, *QUICK, host=watched)
    peer.send("peer0", [case.frame for case in PLAIN])  # ingress moves the tag out of the frame
    watched.send("eth0", [case.frame for case in PLAIN])
    peer.send("peer1", [case.frame for case in TUNNELS if "vxlan" in case.name][:2])
    daemon.counted("eth1", 2)
    metrics = daemon.counted("eth0", 2)
    assert by_direction(metrics, "eth0") == [1, 1, 1]
    assert (metrics.distinct("eth0", key="src_ip"), metrics.distinct("eth1", key="src_ip")) == (
        None,
        2,
    )
    assert metrics.get("sketch_bytes", interface="eth0") <= 65536
    assert [each.labels["backend"] for each in metrics.all("capture_up")] == ["ring", "ebpf"]
    assert "a capture filter needs" in daemon.log


def test_tcx_egress_counts_each_packet_once_and_lets_it_pass(network, start, tmp_path):
    watched, peer = network.pair()
    config = tmp_path / "tcx.yaml"
    config.write_text("{interfaces: [eth0], tcx_egress: true}")
    command = ("--config", config, *QUICK)
    prefix = [*watched.prefix, *with_only("net_raw", "bpf")]
    assert "needs CAP_NET_ADMIN" in refusal("run", *command, "--listen", 0, prefix=prefix, status=1)

    daemon = start(*command, host=watched, capabilities=["net_raw", "bpf", "net_admin"])
    far_end = start("peer0", *QUICK, host=peer)
    peer.send("peer0", flows(range(30)))
    watched.send("eth0", [case.frame for case in PLAIN])
    passed = far_end.counted("peer0", len(PLAIN), "in").distinct("peer0", "in")
    assert by_direction(daemon.counted("eth0", 30 + len(PLAIN)), "eth0")[:2] == [30, passed]


def test_skipped_packets_have_their_reason(network, start):
    watched, peer = network.pair()
    daemon = start("eth0", *QUICK, host=watched)
    peer.send("peer0", [case.frame for case in PLAIN])
    for sample in daemon.counted("eth0", len(PLAIN)).all("packets_skipped_total"):
        assert sample.value == sum(case.verdict == sample.labels["reason"] for case in PLAIN)


def test_without_cap_bpf_auto_falls_back_and_ebpf_fails(network, start):
    watched, peer = network.pair()
    daemon = start("eth0", *QUICK, host=watched, capabilities=["net_raw"])
    peer.send("peer0", flows(range(9)))
    assert daemon.counted("eth0", 9).get("capture_up", backend="ring") == 1
    assert "using the ring backend, not eBPF: loading eBPF needs CAP_BPF" in daemon.log

    command = ("run", "eth0", "--listen", "0")
    no_bpf, no_raw = ([*watched.prefix, *with_only(only)] for only in ("net_raw", "bpf"))
    assert "needs CAP_BPF" in refusal(*command, "--backend", "ebpf", prefix=no_bpf, status=1)
    assert "needs CAP_NET_RAW" in refusal(*command, prefix=no_raw, status=1)
    assert "8MiB" in cli(*command, "--check", prefix=no_raw)[0]
