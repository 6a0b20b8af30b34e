"""One judge for the command, the library, the daemon and the alerts."""

import csv
import json
import random
import shlex
import time

import pytest

import flowcount
from tests.events.scenes import HOST, SERVER, frame, high, office, spoofed, sweep, udp
from tests.support import SAMPLES, cli, cli_json, eventually, refusal
from tests.support.captures import T0, pcap, write
from tests.support.exports import carried, flow, netflow5
from tests.support.network import A4, udp_frame

PACKETS = sorted(
    office(420)
    + sweep(20, lambda to: frame(HOST, to, 40_000, 445), seconds=30, start=60)
    + spoofed(300, lambda d, s: udp(s, SERVER, high(d), high(d)), seconds=60, start=360)
)


def saved(path, packets):
    return write(path, pcap((T0 + at, each) for at, each in packets))


def to_port(frame, port):
    return frame[:36] + port.to_bytes(2) + frame[38:]


def bare(events):
    return [{k: v for k, v in each.items() if k not in ("command", "interface")} for each in events]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("events") / "whole.pcap", PACKETS)


@pytest.fixture(scope="module")
def expected(whole):
    return cli_json("events", whole)


def test_the_contract(expected, whole):
    scan, flood = expected["events"]
    assert (expected["complete"], expected["notes"]) == (True, [])
    assert [scan[name] for name in ("kind", "who", "start", "end")] == [
        *("scan", HOST, "2026-01-01T00:01:00Z", "2026-01-01T00:01:30Z")
    ]
    assert (flood["kind"], flood["who"], flood["end"]) == ("flood", SERVER, None)
    assert flood["peak"]["lower"] < 18_000 < flood["peak"]["upper"]
    rows = list(csv.DictReader(cli("events", whole, "--format", "csv")[0].splitlines()))
    assert [row["summary"] for row in rows] == [scan["summary"], flood["summary"]]
    assert bare(cli_json("events", whole, "--since", T0 + 300)["events"]) == bare([flood])
    assert bare(cli_json("events", whole, "--ignore", HOST)["events"]) == bare([flood])
    assert "there are if0" in refusal("events", whole, "--interface", "wan0", status=2)


def test_files_in_any_order_and_pieces_within_a_file(expected, tmp_path):
    pieces = [PACKETS[start : start + 2500] for start in range(0, len(PACKETS), 2500)]
    random.Random(1).shuffle(pieces)
    paths = [saved(tmp_path / f"{n}.pcap", each) for n, each in enumerate(pieces)]
    assert bare(flowcount.replay(paths, who=True, jobs=2).events) == bare(expected["events"])
    halves = saved(tmp_path / "halves", PACKETS[3000:] + PACKETS[:3000])
    assert bare(flowcount.replay(halves, who=True).events) == bare(expected["events"])


def test_shuffled_packets_are_counted_but_not_judged(tmp_path):
    path = saved(tmp_path / "shuffled", random.Random(1).sample(PACKETS, 9000))
    assert "reordercap" in cli_json("events", path, status=3)["notes"][0]
    assert flowcount.replay(path, who=True).packets == 9000


def test_reports_lead_with_the_events(whole, expected):
    summary = expected["events"][1]["summary"]
    table, page = cli("replay", whole, "--who")[0], cli("replay", whole, "--format", "html")[0]
    assert table.index(summary) < table.index("distinct")
    assert page.index(summary) < page.index("Source addresses")
    assert cli_json("replay", whole, "--who")["events"] == expected["events"]
    with pytest.raises(flowcount.FlowcountError, match="who=True"):
        _ = flowcount.replay(whole).events


def test_a_played_file_gives_the_same(whole, expected, start, tmp_path):
    daemon = start("--pcap", whole, "--speed", "max", "--seed", 0, "--who")
    metrics = daemon.played()
    events = cli_json("events", daemon.url)["events"]
    assert bare(events) == bare(expected["events"])
    assert metrics.get("event", kind="flood", who=SERVER) == pytest.approx(18_000, rel=0.1)
    assert [metrics.get("events_total", kind=kind) for kind in ("scan", "flood", "surge")] == [
        1,
        1,
        0,
    ]
    assert (daemon.log.count(": scan: "), daemon.log.count("has ended, after 30s")) == (1, 1)
    for event in events:
        assert "%  " in cli(*shlex.split(event["command"])[1:])[0]
    assert json.loads(daemon.get(f"/events?until={T0}").body)["events"] == []
    assert daemon.get("/events", {"Host": "evil.example"}).status == 403

    config = write(tmp_path / "config", b"who: {top: 0}")
    private = start("--pcap", whole, "--speed", "max", "--config", config)
    assert private.played().get("event", kind="flood", who="")
    assert SERVER.encode() not in private.get("/metrics").body
    assert "`who: true`" in refusal("events", start("--pcap", SAMPLES / "scan.pcap").url, status=1)


def test_flow_exports(tmp_path):
    probes = [flow(0)._replace(dst=f"10.8.{n >> 8}.{n & 255}", flags=2) for n in range(600)]
    datagrams = [netflow5(probes[n : n + 30], sequence=n) for n in range(0, 600, 30)]
    path = write(tmp_path / "exports", pcap(map(carried, datagrams)))
    (event,) = cli_json("events", path, "--exports")["events"]
    assert (event["kind"], event["who"]) == ("scan", probes[0].src)
    assert "%  " in cli(*shlex.split(event["command"])[1:])[0]


@pytest.mark.parametrize("backend", ["ebpf", "ring"])
def test_an_open_event_outlives_a_reload_and_a_restart(backend, network, start, tmp_path):
    watched, peer = network.pair()
    config = write(tmp_path / "config", b"{interfaces: [eth0], who: true, state_dir: .}")
    flags = ("--config", config, "--step", "500ms", "--windows", "1m", "--backend", backend)
    daemon = start(*flags, host=watched)
    peer.send("peer0", [to_port(udp_frame(0), port) for port in range(1, 400)])

    def events():
        return json.loads(daemon.get("/events").body)["events"]

    eventually(lambda: [each["peak"]["estimate"] for each in events()], [399])
    before = events()
    write(config, b"{interfaces: [eth0], who: true, state_dir: ., memory: 16MiB}")
    daemon.reload()
    daemon.stop()
    daemon = start(*flags, host=watched)
    time.sleep(1.2)
    assert (events(), daemon.metrics().get("event", who=A4)) == (before, 399)
    write(config, b"{interfaces: [eth0], state_dir: ., memory: 16MiB}")
    daemon.reload()
    eventually(lambda: A4.encode() in (tmp_path / "state").read_bytes(), False)
    assert f"the scan ({A4}) has ended" in daemon.log
