"""SIGHUP."""

import resource
import threading
import time
from pathlib import Path

import pytest

from flowcount.daemon import state
from tests.support import eventually
from tests.support.captures import flows
from tests.support.network import connect


@pytest.fixture
def site(network, start, tmp_path):
    class Site:
        watched, peer = network.pair()
        config = tmp_path / "flowcount.yaml"

        def write(self, text, step="200ms", windows="2s, 1m"):
            self.config.write_text(f"step: {step}\nwindows: [{windows}]\n{text}\n")

        def start(self, text, **timing):
            self.write(text, **timing)
            self.daemon = start("--config", self.config, host=self.watched)
            return self.daemon

        def reload(self, text, **timing):
            self.write(text, **timing)
            self.daemon.reload()
            return self.daemon.metrics()

    return Site()


def packet_sockets(daemon):
    """Their inodes, which tell a kept socket from a new one."""
    lines = Path(f"/proc/{daemon.process.pid}/net/packet").read_text().splitlines()
    return [line.split()[-1] for line in lines[1:]]


def test_links_are_added_folded_and_removed_and_a_wrong_file_changes_nothing(site):
    connect(site.watched, "eth1", site.peer, "peer1")
    connect(site.watched, "eth2", site.peer, "peer2")
    daemon = site.start("interfaces: [eth0, eth1]")
    for link in ("peer0", "peer1"):
        site.peer.send(link, flows(range(50)))
    site.reload("interfaces: [eth0, {name: eth1, memory: 1MiB}, eth2]")  # amid a step
    daemon.counted("eth0", 50)
    metrics = daemon.counted("eth1", 50)
    assert [metrics.distinct(f"eth{n}") for n in range(3)] == [50, 50, 0]
    assert metrics.get("sketch_bytes", interface="eth1") <= 1 << 20

    for wrong, words in (
        ("interfaes: [eth0]", "did you mean"),
        ("interfaces: eth0\nseed: 1", "restart"),
    ):
        assert site.reload(wrong).get("config_last_reload_successful") == 0
        assert words in daemon.log.splitlines()[-1]
    site.peer.send("peer1", flows(range(60)))
    assert daemon.counted("eth1", 110).distinct("eth1") == 60

    assert site.reload("interfaces: [eth1]").get("config_last_reload_successful") == 1
    eventually(lambda: daemon.metrics().get("capture_up"), 1)
    assert daemon.metrics().all("capture_up")[0].labels["interface"] == "eth1"
    assert "eth1: its windows start afresh: a sketch of" in daemon.log
    assert len(packet_sockets(daemon)) == 1


def test_shared_settings_change_with_no_packet_lost(site):
    daemon = site.start("interfaces: [eth0]")
    before = packet_sockets(daemon)

    def trickle():
        for frame in flows(range(400)):
            time.sleep(0.002)
            yield frame

    sender = threading.Thread(target=site.peer.send, args=["peer0", trickle()])
    sender.start()
    site.reload("interfaces: [eth0]\nbucket_minimum: true", windows="2s, 1m, 2m")
    sender.join()
    assert daemon.counted("eth0", 400).distinct("eth0", window="2m") == 400
    assert packet_sockets(daemon) == before


def test_a_new_tap_does_not_end_the_open_step(site):
    timing = {"step": "3s", "windows": "3s, 1m"}
    daemon = site.start("interfaces: [eth0]", **timing)
    site.peer.send("peer0", flows(range(100)))
    before = daemon.counted("eth0", 100).distinct("eth0", window="3s")
    site.peer.send("peer0", flows(range(9)))
    metrics = site.reload("interfaces: [eth0]\nkeys: [flow]\npromiscuous: true", **timing)
    assert (
        metrics.distinct("eth0", window="3s"),
        metrics.get("packets_total", direction="in"),
    ) == (
        before,
        100,
    )
    site.peer.send("peer0", flows(range(100)))
    assert daemon.counted("eth0", 209).get("new_total", key="flow", direction="in") == 100


def test_asking_for_less_keeps_the_precision(site):
    before = site.start("interfaces: [eth0]\nkeys: flow,src_ip,dst_ip").metrics()
    after = site.reload("interfaces: [eth0]\nkeys: flow,src_ip")
    assert after.get("relative_error_ratio") == before.get("relative_error_ratio")


def test_a_reload_that_runs_out_of_memory_loses_nothing(site):
    daemon = site.start("interfaces: [eth0]")
    site.peer.send("peer0", flows(range(20)))
    daemon.counted("eth0", 20)
    pages = int(Path(f"/proc/{daemon.process.pid}/statm").read_text().split()[0])
    limit = pages * resource.getpagesize() + (200 << 20)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_AS, (limit, limit))
    assert site.reload("interfaces: [eth0]\nmemory: 1GiB").get("config_last_reload_successful") == 0
    assert "the old config stays: out of memory" in daemon.log
    site.peer.send("peer0", flows(range(30)))
    assert daemon.counted("eth0", 50).distinct("eth0") == 30


def test_a_mistyped_name_costs_no_window_until_it_ages_out(site):
    daemon = site.start("interfaces: [eth0]")
    site.peer.send("peer0", flows(range(20)))
    assert site.reload("interfaces: [eht0]").distinct("eth0") is None
    site.reload("interfaces: [eth0]")
    eventually(lambda: daemon.metrics().distinct("eth0"), 20)


def test_an_added_key_starts_empty_and_the_others_go_on(site):
    daemon = site.start("interfaces: [eth0]\nkeys: flow")
    site.peer.send("peer0", flows(range(20)))
    site.reload("interfaces: [eth0]\nkeys: flow,src_ip")  # amid a step
    metrics = daemon.counted("eth0", 20)
    assert (metrics.distinct("eth0"), metrics.distinct("eth0", key="src_ip")) == (20, 0)
    assert metrics.get("sketch_bytes") <= 8 << 20
    site.peer.send("peer0", flows([1]))
    assert daemon.counted("eth0", 21).distinct("eth0", key="src_ip") == 1


def test_windows_that_start_afresh_are_kept_as_state_old(site, tmp_path):
    site.start("interfaces: [eth0]\nstate_dir: .")
    site.peer.send("peer0", flows(range(20)))
    site.reload("interfaces: [eth0]\nstate_dir: .\nmemory: 16MiB")
    eventually((tmp_path / "state.old").exists)
    with (tmp_path / "state.old").open("rb") as file:
        assert state.decode(file).meters["eth0"].window("in", "flow", 300).estimate().value == 20
