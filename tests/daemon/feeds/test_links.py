"""Links that come and go."""

import fcntl
import os
import signal
import time
from pathlib import Path

import pytest

from tests.support import NEEDS_LIBPCAP, cli_json, eventually, refusal
from tests.support.captures import flows
from tests.support.daemon import QUICK
from tests.support.network import A4, TUNSETLINK, connect, udp_frame, udp_packet

BACKENDS = pytest.mark.parametrize("backend", ["ebpf", "ring"])
SMALL = ("--memory", "64KiB", "--keys", "flow")


def holdings(daemon):
    """All that a tap takes, and could leak."""
    process = Path(f"/proc/{daemon.process.pid}")
    targets = list((process / "fd").iterdir())
    mapped = [line.split()[-1] for line in (process / "maps").read_text().splitlines()]
    return {
        "descriptors": len(targets),
        "mappings": sum("bpf-map" in name or "socket:" in name for name in mapped),
        "packet sockets": len((process / "net/packet").read_text().splitlines()) - 1,
        "threads": len(list((process / "task").iterdir())),
    }


def settled_holdings(daemon):
    """The commonest of many looks, since each step ends the ring's thread and starts another.

    A single look may fall between the two, or see both, or see the last scrape's thread.
    """
    looks = []
    for _ in range(30):
        time.sleep(0.03)
        looks.append(holdings(daemon))
    return max(looks, key=looks.count)


def cpu_seconds(daemon):
    ticks = Path(f"/proc/{daemon.process.pid}/stat").read_text().split()[13:15]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def assert_at_rest(daemon):
    before = cpu_seconds(daemon)
    time.sleep(1)
    assert cpu_seconds(daemon) - before < 0.5, "a busy loop"


def interfaces(daemon):
    return {each.labels["interface"]: each.value for each in daemon.metrics().all("capture_up")}


@BACKENDS
def test_counting_survives_whatever_happens_to_the_link(backend, network, start):
    watched, peer = network.pair()
    daemon = start("eth0", *QUICK, "--backend", backend, host=watched)
    sent, at_first = 0, settled_holdings(daemon)

    def assert_still_counting():
        nonlocal sent
        daemon.wait_up("eth0")
        peer.send("peer0", flows(range(sent, sent + 10)))
        sent += 10
        assert daemon.counted("eth0", sent).distinct("eth0") == sent

    assert_still_counting()
    watched.ip("link set eth0 down")
    daemon.wait_up("eth0", 0)
    assert_at_rest(daemon)
    assert daemon.metrics().get("window_coverage_ratio", window="2s") < 0.7
    watched.ip("link set eth0 up")
    assert_still_counting()

    watched.ip("link set eth0 down", "link set eth0 name other", "link set other up")
    daemon.wait_up("eth0", 0)
    eventually(lambda: holdings(daemon)["packet sockets"], 0)
    peer.send("peer0", flows([999]))
    watched.ip("link set other down", "link set other name eth0", "link set eth0 up")
    assert_still_counting()

    watched.ip("link add br0 type bridge", "link set eth0 master br0", "link set eth0 nomaster")
    assert_still_counting()

    watched.ip("link delete eth0")
    daemon.wait_up("eth0", 0)
    assert_at_rest(daemon)
    connect(watched, "eth0", peer, "peer0")
    assert_still_counting()
    eventually(lambda: holdings(daemon), at_first)


def test_a_link_that_returns_with_the_same_index_unseen(network, start):
    watched, peer = network.pair()
    daemon = start("eth0", *QUICK, host=watched)
    index = int(watched.ip("link show eth0").split(b":")[0])
    daemon.process.send_signal(signal.SIGSTOP)
    watched.ip(
        "link delete eth0",
        f"link add eth0 index {index} type veth peer name peer0 netns {peer.name}",
        "link set eth0 up",
    )
    peer.ip("link set peer0 up")
    daemon.process.send_signal(signal.SIGCONT)

    def counts():
        peer.send("peer0", flows([1]))
        return daemon.metrics().distinct("eth0")

    eventually(counts, 1)


def test_an_absent_link_is_down_and_the_others_are_listed(network, start):
    watched, peer = network.pair()
    daemon = start("ppp0", *QUICK, host=watched)
    assert interfaces(daemon) == {"ppp0": 0}
    assert "warning: ppp0: there is no such link, so far; there are eth0, lo" in daemon.log
    connect(watched, "ppp0", peer, "peer1")
    daemon.wait_up("ppp0")
    assert daemon.log.count("no such link") == 1


def test_a_burst_of_500_links_stays_within_the_cap_and_leaves_nothing(network, start, tmp_path):
    watched, peer = network.pair()
    config = tmp_path / "glob.yaml"
    config.write_text("{interfaces: [eth0, 'ppp*'], exclude: ['ppp?'], max_interfaces: 20}")
    daemon = start("--config", config, "--step", "200ms", "--windows", "4s", *SMALL, host=watched)
    at_first = settled_holdings(daemon)
    watched.ip(*(f"link add ppp{n} up group 7 type veth peer name far{n}" for n in range(500)))
    peer.send("peer0", flows(range(30)))
    assert daemon.counted("eth0", 30).get("new_total", interface="eth0", direction="in") == 30
    eventually(lambda: daemon.metrics().get("interfaces_ignored"), 490 - 19)
    assert set(interfaces(daemon)) == {"eth0", *(f"ppp{n}" for n in range(10, 29))}
    assert daemon.log.count("raise max_interfaces") == 1

    watched.ip("link delete group 7")
    eventually(lambda: interfaces(daemon), {"eth0": 1}, seconds=40)
    eventually(lambda: holdings(daemon), at_first)
    assert_at_rest(daemon)


def test_a_name_that_is_not_text_does_not_break_the_scrape(network, start):
    watched, peer = network.pair()
    watched.ip("link set eth0 down", "link set eth0 name e\udcff\x1b", "link set e\udcff\x1b up")
    daemon = start("e*", *QUICK, host=watched)
    peer.send("peer0", flows(range(3)))
    assert daemon.counted("e\\xff\\x1b", 3).distinct("e\\xff\\x1b") == 3


def test_the_ring_reports_what_it_drops(network, start):
    watched, peer = network.pair()
    daemon = start("eth0", *QUICK, "--backend", "ring", host=watched)
    daemon.process.send_signal(signal.SIGSTOP)
    peer.send("peer0", map(udp_frame, range(100_000)))
    daemon.process.send_signal(signal.SIGCONT)

    def accounted_for():
        metrics = daemon.metrics()
        return metrics.get("packets_total", direction="in") + metrics.get("packets_dropped_total")

    eventually(accounted_for, 100_000)
    assert daemon.metrics().get("packets_dropped_total") > 0


@NEEDS_LIBPCAP
def test_nothing_to_watch_is_never_a_zero(network, start, tmp_path):
    watched, peer = network.pair()
    config = tmp_path / "flowcount.yaml"
    config.write_text("interfaces: [{name: eth1, filter: udp}, absent]\nserve_sketches: true\n")
    daemon = start("--config", config, *QUICK, host=watched)
    complaint = refusal("merge", daemon.url, prefix=watched.prefix, status=1)
    assert "503: no link was watched in the last 2s" in complaint

    connect(watched, "eth1", peer, "peer1")
    eventually(lambda: daemon.get("/sketches").status, 200)
    merged = cli_json("merge", daemon.url, prefix=watched.prefix)
    assert [each["name"] for each in merged["interfaces"]] == ["eth1"]
    assert merged["selections"] == ["filter udp"]
    assert "no link matches wan*, so far; there are eth0" in start("wan*", host=watched).log


@BACKENDS
def test_a_link_that_changes_its_hardware_type(backend, network, start):
    host, ethernet, none = network.host(), 1, 0xFFFE
    with host.tun("wwan0", hardware=ethernet) as tun:
        daemon = start("wwan0", *QUICK, "--backend", backend, host=host)
        host.ip("link set wwan0 down")
        fcntl.ioctl(tun, TUNSETLINK, none)
        host.ip("link set wwan0 up")

        def counts():
            tun.write(udp_packet(1, A4, A4))
            return daemon.metrics().distinct("wwan0")

        eventually(counts, 1)


@pytest.mark.parametrize("altname", ["uplink", "enx-longer-than-fifteen-bytes"])
def test_an_altname_names_its_link_once(altname, network, start):
    watched, peer = network.pair()
    watched.ip(f"link property add dev eth0 altname {altname}")
    daemon = start(altname, "eth*", *QUICK, host=watched)
    peer.send("peer0", flows(range(3)))
    assert daemon.counted(altname, 3).distinct(altname) == 3
    assert interfaces(daemon) == {altname: 1}


def test_a_glob_leaves_out_unused_ports_but_keeps_one_that_went_down(network, start):
    host = network.host()
    host.ip("link add port1 type veth peer name named")
    daemon = start("port*", "named", "--step", "200ms", "--windows", "1s", *SMALL, host=host)
    assert interfaces(daemon) == {"named": 0}
    host.ip("link set port1 up")
    daemon.wait_up("port1")
    host.ip("link set port1 down")
    daemon.wait_up("port1", 0)
    time.sleep(2.5)  # A link that is gone is forgotten after the window and two steps.
    assert interfaces(daemon) == {"named": 0, "port1": 0}
    host.ip("link delete port1")
    eventually(lambda: interfaces(daemon), {"named": 0})
