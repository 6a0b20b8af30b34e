"""A real daemon that records played files, and answers from its history."""

import json
import random
import signal
from io import BytesIO

import pytest

import flowcount
from flowcount.history import span
from flowcount.history.entries import PERIOD
from flowcount.history.reading import Ask, in_folder
from flowcount.sketch import file as sketch_file
from flowcount.units import SECOND, format_time
from tests.history.support import cli, cli_json, refusal, syn
from tests.support import counts_in, eventually
from tests.support.captures import T0, pcap, write
from tests.support.exports import flow, netflow5, send

SCANNER = "203.0.113.9"


@pytest.fixture
def play(start, tmp_path):
    def play(packets, config="who: true\nhistory: {dir: history}\n"):
        (tmp_path / "config.yaml").write_text(config)
        capture = write(tmp_path / "link.pcap", pcap(packets))
        daemon = start("--config", tmp_path / "config.yaml", "--pcap", capture, "--speed", "max")
        daemon.played()
        return daemon

    return play


def night():
    usual = [(T0 + 3 + 20 * n, syn(f"10.1.0.{n % 5}")) for n in range(60)]
    scan = [(T0 + 400 + n / 100, syn(SCANNER, port=n)) for n in range(1, 2000)]
    return sorted([*usual, *scan, (T0 + 1100, syn("10.1.0.200"))])


@pytest.mark.parametrize(("seed", "disk"), [(1, "64MiB"), (3, "48KiB")])
def test_any_span_is_the_sketch_that_replay_makes_of_its_packets(play, tmp_path, seed, disk):
    dice = random.Random(seed)
    bursts = [T0 - 86400 + dice.uniform(0, 3 * 86400) for _ in range(12)]
    times = sorted(dice.choice(bursts) + dice.uniform(0, 700) for _ in range(1500))
    packets = [(t, syn(f"10.0.0.{dice.randrange(250)}", port=dice.randrange(9))) for t in times]
    config = f"k: 8\nm: 8\nseed: {seed}\nstep: 1m\nhistory: {{dir: history, disk: {disk}}}\n"
    assert play(packets, config).stop() == 0
    history, lengths = [in_folder(str(tmp_path / "history"))], set()
    for _ in range(10):
        since, until = sorted(round(dice.choice(times) * SECOND) for _ in range(2))
        found = span.read(history, Ask(since, until + 1))
        assert found.coverage.since <= since <= until < found.coverage.until
        since, until = map(format_time, found.coverage[:2])
        truth = flowcount.replay(
            tmp_path / "link.pcap", k=8, m=8, seed=seed, since=since, until=until
        )
        total = found.census.total()
        assert (total.sketches, total.packets) == (truth.sketches, truth.packets)
        lengths.add(found.coverage.until - found.coverage.since)
    assert len(lengths) > 1


def test_last_nights_scanner_is_found_by_the_daemon_and_in_its_folder(play, tmp_path):
    daemon, since = play(night()), ["--since", format_time(T0 * SECOND)]
    eventually(lambda: len(list(tmp_path.glob("history/*.sketch"))), 4)
    for source in (daemon.url, tmp_path / "history"):
        (scan,) = cli_json("events", source, *since)["events"]
        assert (scan["kind"], scan["who"]) == ("scan", SCANNER)
        evidence = cli_json(*scan["command"].split()[1:])
        assert evidence["views"][0]["total"]["estimate"] == pytest.approx(1999, rel=0.05)
        assert evidence["since"] == format_time(T0 * SECOND + PERIOD)
        report = cli_json("history", source, "--interval", "5m")
        assert [each["packets"] for each in report["intervals"]] == [15, 2014, 15, 16]
        assert report["watched"] > 0.99
        new = ["--since", f"@{T0 + 900}", "--new-since", f"@{T0}", "--count", "src_ip"]
        assert "10.1.0.200" in (out := cli("who", source, *new)[0])
        assert "10.1.0.1 " not in out
    metrics = daemon.metrics()
    assert metrics.get("history_oldest_period_timestamp_seconds") == T0
    assert metrics.get("history_last_write_successful") == 1
    sizes = sum(each.stat().st_size for each in tmp_path.glob("history/*.sketch"))
    eventually(lambda: daemon.metrics().get("history_size_bytes"), sizes)


def test_the_seed_stays_secret_unless_sketches_are_served(play, tmp_path):
    config = "seed: 987654321\nwho: true\nhistory: {dir: history}\n"
    daemon = play(night(), config)
    for format in ("table", "json", "csv", "prometheus", "html"):
        assert "987654321" not in cli("history", daemon.url, "--format", format)[0]
    assert "serve_sketches" in refusal("history", daemon.url, "--save", tmp_path / "x", status=1)
    (tmp_path / "config.yaml").write_text(f"{config}serve_sketches: true\n")
    daemon.reload()
    eventually(lambda: daemon.get("/sketches").status, 200)
    served = daemon.get(f"/sketches?since=@{T0 + 600}").body
    assert sketch_file.decode(BytesIO(served)).total().packets == 31
    union = cli_json("history", daemon.url, tmp_path / "history", "--interval", "10m")
    assert [each["packets"] for each in union["intervals"]] == [2 * 2029, 2 * 31]
    assert union["distinct"]["src_ip"]["estimate"] == 7
    assert "scan" in cli("history", daemon.url, "--save", tmp_path / "x", "--who")[0].lower()
    sides = (f"{daemon.url}?{end}=2026-01-01 00:10" for end in ("until", "since"))
    assert cli_json("compare", *sides)["distinct"]["src_ip"]["only_b"]["estimate"] == 1
    refused = daemon.get(f"/who?since=@{T0}&direction=in")
    assert (refused.status, b"both directions together" in refused.body) == (400, True)


def test_a_restart_within_a_period_loses_nothing_and_keeps_the_seed(play, tmp_path):
    play([(T0 + 5, syn("10.0.0.1")), (T0 + 95, syn("10.0.0.2"))]).stop()
    play([(T0 + 205, syn("10.0.0.2")), (T0 + 295, syn("10.0.0.3"))]).stop(signal.SIGINT)
    report = cli_json("history", tmp_path / "history")
    assert (report["packets"], counts_in(report)["src_ip"]) == (4, 3)
    assert report["watched"] == pytest.approx(2 / 3)


def test_turning_who_off_removes_the_addresses(play, tmp_path):
    play(night()).stop()
    assert any(SCANNER.encode() in each.read_bytes() for each in tmp_path.glob("history/*"))
    play([(T0 + 1300, syn("10.0.0.1"))], "history: {dir: history}\n").stop()
    assert not any(SCANNER.encode() in each.read_bytes() for each in tmp_path.glob("history/*"))
    assert not list(tmp_path.glob("history/*.who.*"))
    assert cli_json("history", tmp_path / "history")["packets"] == 2061


def test_a_query_sets_a_damaged_file_aside(play, tmp_path):
    daemon = play(night())
    eventually(lambda: len(list(tmp_path.glob("history/*.sketch"))), 4)
    (path := min(tmp_path.glob("history/*.sketch"))).write_bytes(b"")
    answer = json.loads(daemon.get(f"/who?since=@{T0}").body)
    assert not answer["complete"]
    assert path.name in answer["notes"][-1]
    eventually(path.with_name(f"{path.name}.damaged").exists)
    assert path.name in cli("history", daemon.url, status=3)[1]


def test_a_failing_history_shows_in_a_metric_and_counting_goes_on(play):
    daemon = play(night(), "who: true\nhistory: {dir: history, disk: 40KiB}\n")
    eventually(lambda: daemon.metrics().get("history_last_write_successful"), 0)
    assert daemon.metrics().get("packets_total") == 2060
    assert "history.disk is too small" in daemon.log
    assert cli_json("history", daemon.url, "--since", f"@{T0 + 900}")["packets"] == 16


def test_a_played_file_stays_out_of_the_services_history(start, tmp_path):
    (config := tmp_path / "c.yaml").write_text("interfaces: [eth0]\nhistory: {dir: history}\n")
    daemon = start("--config", config, "--pcap", write(tmp_path / "a.pcap", pcap(night())))
    assert "keeps no history" in refusal("history", daemon.url, status=1)
    assert not (tmp_path / "history").exists()


def test_reloads_lose_and_double_no_record_of_an_exporter(start, network, tmp_path):
    def configure(history, who="true"):
        text = f"step: 200ms\nwindows: [1m]\ncollect: {{listen: 2055}}\nwho: {who}\n"
        (tmp_path / "config.yaml").write_text(f"{text}history: {history}\n")

    def recorded():
        answer = daemon.get("/history")
        return json.loads(answer.body)["packets"] if answer.status == 200 else None

    configure("{dir: a}")
    daemon = start("--config", tmp_path / "config.yaml", host=network.host())
    send(daemon.host, 2055, [netflow5([flow(n) for n in range(7)], sampling=50)])
    eventually(recorded, 7)
    assert json.loads(daemon.get("/who?since=@0").body)["views"][0]["sampled"]
    configure("{dir: a/}", who="false")
    daemon.reload()
    configure("{dir: a}")
    daemon.reload()
    assert "not reloaded" not in daemon.log
    assert b"no addresses are kept" in daemon.get("/who?since=@0").body
    configure("{dir: b}")
    daemon.reload()
    send(daemon.host, 2055, [netflow5([flow(n) for n in range(3)], sequence=7, sampling=50)])
    eventually(recorded, 3)
    configure("false")
    daemon.reload()
    assert [cli_json("history", tmp_path / each)["packets"] for each in "ab"] == [7, 3]
