"""The daemon as a collector, over loopback in a namespace."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest

from flowcount.capture.exports import decoder
from flowcount.capture.exports.statistics import ExporterStatistics
from flowcount.capture.pump import Pump
from flowcount.daemon import state
from flowcount.daemon.clock import Clock
from flowcount.daemon.config.settings import Collect, Settings
from flowcount.daemon.config.values import Address
from flowcount.daemon.exporter import Exporter
from flowcount.daemon.feeds.exported import ExportFeed
from flowcount.daemon.meters import Meters
from flowcount.errors import FlowcountError
from flowcount.units import HOUR, MINUTE
from tests.support import FIXTURES, cli, cli_json, eventually, need_tools, refusal
from tests.support.daemon import QUICK, with_only
from tests.support.exports import (
    IPV4,
    WRITERS,
    data,
    described,
    flow,
    message,
    netflow5,
    sampled,
    send,
    template,
)
from tests.support.network import A4, B4, udp_frame

FLOWS = [flow(n) for n in range(30)]
HERE = "127.0.0.1"


@pytest.fixture
def collector(network, start, tmp_path):
    """Starts a daemon with no capability at all, from a config's text."""
    host = network.host()

    def started(config, *flags):
        (tmp_path / "config").write_text(config)
        program = [*with_only(), sys.executable, "-m", "flowcount"]
        flags = ("--config", tmp_path / "config", *QUICK, *flags)
        return start(*flags, host=host, capabilities=(), program=program)

    return started


def test_every_protocol_on_one_port_in_both_ip_versions(collector):
    daemon = collector(
        'collect: {listen: ":2055", allow: [127.0.0.0/24, "::1"], names: {"::1": six}}'
    )
    senders = dict(zip(WRITERS, ["127.0.0.2", "127.0.0.3", "::1", HERE], strict=True))
    for protocol, sender in senders.items():
        send(daemon.host, 2055, [WRITERS[protocol](FLOWS)], sender)
    send(daemon.host, 2055, [netflow5(FLOWS)], "127.0.1.1")
    for protocol, name in zip(WRITERS, ["127.0.0.2", "127.0.0.3", "six", "192.0.2.1"], strict=True):
        metrics = daemon.counted(name, 30)
        assert metrics.distinct(name) == metrics.get("export_records_total", interface=name) == 30
        assert metrics.get("capture_up", interface=name, backend=protocol) == 1
    eventually(lambda: daemon.metrics().get("export_skipped_total", reason="refused"), 1)
    assert "outside collect.allow; the last stray came from 127.0.1.1" in daemon.log


def test_templates_windows_and_the_rate_outlive_a_restart_and_a_new_name(collector, tmp_path):
    flags = ("--collect", 2055, "--state-dir", tmp_path / "state", "--who")
    daemon = collector("", *flags)
    send(daemon.host, 2055, [message(9, data(256, FLOWS))])
    eventually(
        lambda: daemon.metrics().get("export_skipped_total", interface=HERE, reason="no_template"),
        1,
    )
    assert daemon.metrics().get("window_coverage_ratio", window="1m") == 0
    send(daemon.host, 2055, [described(9, FLOWS[:10]), netflow5(FLOWS[:1], sampling=50)])
    daemon.stop()
    daemon = collector("collect: {names: {127.0.0.1: core1}}", *flags)
    send(daemon.host, 2055, [message(9, data(256, FLOWS[5:]))])
    metrics = daemon.counted("core1", 25)
    assert (metrics.distinct("core1"), metrics.get("sampling_rate")) == (30, 50)
    for command in (("who", "--window", "1m"), ("top", "--window", "1m")):
        assert "at least" in cli(*command, daemon.url, prefix=daemon.host.prefix)[0]
    assert b"at least 30" in daemon.get("/?window=1m").body


def test_an_operators_rate_overrides_and_leaves_half_open_no_lower_end(collector, tmp_path):
    daemon = collector("""
collect: {listen: 2055, sampling_rates: {127.0.0.1: 64, 127.0.0.2: 1}}
who: {at_least: 1}
""")
    for sender, stated, rate, lower in ((HERE, 0, 64, 0), ("127.0.0.2", 50, 1, 1)):
        send(daemon.host, 2055, [netflow5(FLOWS[:2], sampling=stated)], sender)
        metrics = daemon.counted(sender, 2)
        row = {"interface": sender, "key": "half_open", "by": "src_ip", "window": "1m"}
        assert metrics.get("sampling_rate", interface=sender) == rate
        assert metrics.get("top_distinct_lower", **row) == lower
    (tmp_path / "bad").write_text("collect: {listen: 2055, sampling_rates: {127.0.0.1: 1/64}}")
    assert "write 1000 for" in refusal("run", "--config", tmp_path / "bad", "--check", status=2)


def test_a_rate_that_is_no_longer_stated_returns_to_one():
    exporter, records = Exporter(HERE), ExporterStatistics(datagrams=1, records=1, protocol_bits=1)
    rates = []
    for step, stated in ((0, 100), (50, 0), (101, 0), (102, 100), (103, 1), (113, 1)):
        exporter.update(records._replace(sampling_rate=stated), step, horizon=10, memory=100)
        rates.append(exporter.sampling_rate)
    assert rates == [100, 100, 1, 100, 100, 1]


def test_a_scan_alone_has_no_ack_and_is_not_doubted_for_that(collector):
    daemon = collector("collect: {listen: 2055}\nwho: true")
    attempts = [flow(5 * n, dst_port=n) for n in range(150)]
    send(daemon.host, 2055, [described(9, attempts)])
    daemon.counted(HERE, 150)
    answer = json.loads(daemon.get("/who?window=1m&count=half_open").body)
    assert (answer["notes"], answer["views"][0]["total"]["lower"]) == ([], 150)


def test_a_released_state_with_exporters_opens_whole():
    """Of its 30 flows, 20 came in on ifIndex 7, and the others on none."""
    with (FIXTURES / "version-2.exporters.state").open("rb") as file:
        saved = state.decode(file)
    counts = {
        name: each.window("both", "flow", 6).estimate() for name, each in saved.meters.items()
    }
    assert counts == {"exporter 192.0.2.1/7": 20, "exporter 192.0.2.1/0": 10}
    ((exporter),) = saved.exporters
    assert (exporter.backend, exporter.sampling_rate) == ("netflow9", 100)
    assert exporter.templates[0] == (9, 0, 50_000, False, template(9, 256, IPV4)[4:])


def test_it_says_when_no_scan_could_show_and_when_no_sender_could_reach_it(collector):
    daemon = collector("collect: {listen: 2055}\nwho: true")
    assert b"no exporter has been heard" in daemon.get("/who").body
    send(daemon.host, 2055, [netflow5([each._replace(flags=0) for each in FLOWS])])
    daemon.counted(HERE, 30)
    assert all("have no flags" in said for said in (daemon.log, daemon.get("/who").body.decode()))
    assert "bare port" not in daemon.log
    assert "bare port" in collector("collect: {listen: 2056, allow: 192.0.2.0/24}").log


def test_by_interface_with_groups_pairs_and_a_cap(collector):
    daemon = collector("""
collect: {listen: 2055, names: {127.0.0.1: core1}, by_interface: true}
max_interfaces: 2
groups: {all: ["core1*"]}
pairs: [{from: core1/7, to: core1/9}]
""")
    crossing = [each._replace(input=7, output=9) for each in FLOWS]
    send(daemon.host, 2055, [netflow5(crossing), netflow5([flow(99, input=11)], sequence=30)])
    metrics = daemon.counted("core1", 1)
    assert [
        metrics.distinct(name, way) for name in ("core1/7", "core1/9") for way in ("in", "out")
    ] == [30, 0, 0, 30]
    assert metrics.get("shared_distinct", key="flow", window="1m") == 30
    assert metrics.get("group_distinct", key="flow", window="1m") == 31
    assert metrics.get("interfaces_ignored") == 1
    assert b"core1/7" in daemon.get("/?interface=core1/7&direction=in").body


def test_reloads_keep_the_counts_and_a_failed_one_keeps_the_port(collector, tmp_path):
    daemon = collector("collect: {listen: 2055}")
    send(daemon.host, 2055, [described(10, FLOWS[:10])])
    for number, config in enumerate(
        [
            'collect: {listen: ":2055", allow: 127.0.0.1}\nmemory: 1MiB\nwho: true',
            "collect: {listen: 192.0.2.1:2055, allow: 127.0.0.1}",
        ],
        1,
    ):
        (tmp_path / "config").write_text(config)
        daemon.reload()
        send(daemon.host, 2055, [message(10, data(256, FLOWS[10 * number :][:10]))])
        assert daemon.counted(HERE, 10 + 10 * number).distinct(HERE) == 10 + 10 * number
    assert "no such address" in daemon.log


def test_loss_and_overflow_are_counted_apart(collector):
    daemon = collector("collect: {listen: 2055}")
    send(daemon.host, 2055, [netflow5(FLOWS, sequence=n) for n in (0, 30, 90)])
    assert daemon.counted(HERE, 90).get("export_lost_total") == 30
    daemon.process.send_signal(signal.SIGSTOP)
    send(daemon.host, 2055, [netflow5(FLOWS)] * 20_000)
    daemon.process.send_signal(signal.SIGCONT)

    def accounted():
        metrics = daemon.metrics()
        return metrics.get("export_overflow_total") + metrics.get("export_datagrams_total")

    eventually(accounted, 20_003)
    assert "rmem_max" in daemon.log


def test_a_flood_of_the_dearest_datagrams_stalls_nothing(collector):
    daemon = collector("collect: {listen: 2055, max_exporters: 8}")
    churn = message(9, *(template(9, 256 + n, IPV4) for n in range(1500)))
    deadline = time.monotonic() + 3

    def flood():
        for number in range(10**6):
            if time.monotonic() > deadline:
                return
            yield from (churn, sampled(FLOWS, agent=f"10.0.{number >> 8 & 255}.{number & 255}"))

    flooder, seen = threading.Thread(target=send, args=[daemon.host, 2055, flood()]), set()
    flooder.start()
    while flooder.is_alive():
        seen.add(daemon.metrics().get("export_datagrams_total", interface=HERE))
    assert len(seen) > 4  # steps went on closing
    assert len(daemon.metrics().all("export_datagrams_total")) == 8


def collecting(settings, clock):
    meters = Meters(settings, 0, clock, {})
    meters.start(ExportFeed(settings, meters.layout_for, clock, (), ()))
    return meters


@pytest.fixture
def in_process(network):
    """A collector on port 2055, whose clock the test moves."""

    class Site:
        host, clock = network.host(), Clock(MINUTE)
        settings = Settings(collect=Collect((Address(HERE, 2055),)))

        def start(self):
            with self.host.inside():
                self.meters = collecting(self.settings, self.clock)
            network.callback(self.meters.close)

        def flows_after_a_step(self):
            self.clock.__init__(self.clock.now() + self.settings.step)
            self.meters.poll()
            meters = self.meters.by_name().items()
            return {name: each.window("both", "flow", 360).estimate() for name, each in meters}

    return Site()


def test_a_tally_that_fails_to_open_costs_one_record(in_process, monkeypatch, caplog):
    real, failures = decoder.Tally.__init__, [MemoryError()]

    def flaky(*arguments):
        if failures:
            raise failures.pop()
        return real(*arguments)

    in_process.start()
    monkeypatch.setattr(decoder.Tally, "__init__", flaky)
    send(in_process.host, 2055, [netflow5(FLOWS)])
    eventually(in_process.flows_after_a_step, {HERE: 29})
    assert "1 record could not be counted (MemoryError)" in caplog.text
    assert "limit" not in caplog.text


def test_a_receiver_that_dies_is_logged_and_started_again(in_process, monkeypatch, caplog):
    def dying(_):
        raise OSError(12, "Cannot allocate memory")

    real, works = Pump.start, [dying]
    monkeypatch.setattr(Pump, "start", lambda pump, work: real(pump, (works or [work]).pop()))
    in_process.start()
    send(in_process.host, 2055, [netflow5(FLOWS)])
    eventually(in_process.flows_after_a_step, {HERE: 30})
    assert "receiving flow exports failed (Cannot allocate memory)" in caplog.text


def test_a_new_port_is_never_read_under_the_old_allow(in_process, monkeypatch):
    in_process.start()
    (feed,), read = in_process.meters.feeds, []
    real = feed._receiver.start

    def noting(decoder):
        read.append((feed._receiver.bound(), feed._settings.collect.allow))
        real(decoder)

    monkeypatch.setattr(feed._receiver, "start", noting)
    moved = Collect((Address(HERE, 2056),), ("127.0.0.9",))
    absent = Collect((Address(HERE, 2057), Address("192.0.2.1", 2055)), ("127.0.0.0/8",))
    with in_process.host.inside():
        in_process.meters.configure(Settings(collect=moved))
        with pytest.raises(FlowcountError, match="no such address"):
            in_process.meters.configure(Settings(collect=absent))
    assert read == [([(HERE, 2056)], ("127.0.0.9",))] * 2


def test_a_lower_cap_names_the_exporters_that_it_drops_and_keeps_their_windows(collector, tmp_path):
    daemon = collector("collect: {listen: 2055}\nstate_dir: .")
    for sender in (HERE, "127.0.0.2"):
        send(daemon.host, 2055, [netflow5(FLOWS)], sender)
        daemon.counted(sender, 30)
    (tmp_path / "config").write_text("collect: {listen: 2055, max_exporters: 1}\nstate_dir: .")
    daemon.reload()
    eventually((tmp_path / "state.old").exists)
    assert f"warning: {HERE}: no longer counted: raise collect.max_exporters" in daemon.log
    with (tmp_path / "state.old").open("rb") as file:
        old = state.decode(file)
    assert old.meters[f"exporter {HERE}/0"].window("both", "flow", 300).estimate() == 30
    assert HERE in [each.address for each in old.exporters]


def test_a_silent_exporter_goes_down_and_then_makes_room(network):
    host, clock = network.host(), Clock(MINUTE)
    settings = Settings(collect=Collect((Address(HERE, 2055),), max_exporters=1))
    with host.inside():
        feed = collecting(settings, clock)

    def after(time):
        clock.__init__(clock.now() + time)
        feed.poll()
        return {name: each.up for name, each in feed.interfaces.items()}

    try:
        send(host, 2055, [netflow5(FLOWS)])
        eventually(lambda: after(settings.step), {HERE: True})
        assert (after(11 * MINUTE), after(2 * HOUR)) == ({HERE: False}, {})
        send(host, 2055, [netflow5(FLOWS)], "127.0.0.2")
        eventually(lambda: after(settings.step), {"127.0.0.2": True})
    finally:
        feed.close()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--collect", ":2055"], "easy to forge"),
        (["--collect", "nonsense"], ":2055"),
        (["--allow", "192.0.2.0/24"], "collect.listen"),
        (["--collect", "2055", "--allow", "router"], "router"),
        (["--collect", "2055", "--pcap", "x.pcap"], "not both"),
        (["--collect", "2055", "--filter", "tcp"], "not to flow exports"),
    ],
)
def test_wrong_flags(flags, cause):
    assert cause in refusal("run", *flags, "--check", status=2)


def test_the_checked_config_means_the_same(tmp_path):
    config = tmp_path / "config"
    config.write_text(
        "who: true\ninterfaces: [{name: a, who: false}]\ncollect: {listen: 2055, names: {'::1': b}}"
    )
    first = cli("run", "--config", config, "--check")[0]
    config.write_text(first)
    assert cli("run", "--config", config, "--check")[0] == first


PMACCT = """
pcap_interface: eth0
plugins: sfprobe
sfprobe_receiver: 127.0.0.1:6343
sfprobe_agentip: 192.0.2.20
sampling_rate: 1
"""


def test_real_exporters_find_the_flows_that_a_tap_does(network, start, tmp_path):
    need_tools("softflowd", "softflowctl", "pmacctd")
    watched, peer = network.pair()
    versions = {"5": "127.0.0.5", "9": "127.0.0.9", "10": "127.0.0.10"}
    for address in versions.values():  # so that each sends from an address of its own
        watched.ip(f"route add local {address} dev lo table local src {address}")
    (tmp_path / "config").write_text(
        'collect: {listen: [":2055", 6343], allow: 127.0.0.0/8}\nserve_sketches: true'
    )
    (tmp_path / "pmacct").write_text(PMACCT)
    daemon = start(
        "eth0", "--backend", "ebpf", "--config", tmp_path / "config", *QUICK, host=watched
    )
    commands = {"pmacct.log": ["pmacctd", "-f", "pmacct"]} | {
        f"{v}.log": [
            "softflowd",
            "-d",
            "-i",
            "eth0",
            "-v",
            v,
            "-n",
            f"{to}:2055",
            "-c",
            f"{v}.ctl",
            "-p",
            f"{v}.pid",
        ]
        for v, to in versions.items()
    }

    def counts():
        metrics = daemon.metrics()
        return [metrics.distinct(name) for name in ("eth0", *versions.values(), "192.0.2.20")]

    def repeat():
        """The exporters take a moment to start, and send only when more packets come."""
        peer.send("peer0", [udp_frame(n) for n in range(200)])
        watched.send("eth0", [udp_frame(n, B4, A4) for n in range(50)])
        time.sleep(1)
        for version in versions:
            subprocess.run(
                ["softflowctl", "-c", f"{version}.ctl", "expire-all"],
                cwd=tmp_path,
                capture_output=True,
            )
        return counts()

    with ExitStack() as stack:
        for log, command in commands.items():
            output = stack.enter_context(open(tmp_path / log, "w"))
            process = subprocess.Popen(
                [*watched.prefix, *command], cwd=tmp_path, stderr=output, start_new_session=True
            )
            stack.callback(process.wait)
            stack.callback(os.killpg, process.pid, signal.SIGKILL)
        eventually(repeat, [250] * 5, seconds=40)
    for name in (*versions.values(), "192.0.2.20"):
        sides = (f"{daemon.url}/sketches?window=1m&interface={each}" for each in ("eth0", name))
        compared = cli_json("compare", *sides, prefix=watched.prefix)["distinct"]
        assert {each["jaccard"] for each in compared.values()} == {1}
    assert {each.value for each in daemon.metrics().all("export_lost_total")} == {0}
