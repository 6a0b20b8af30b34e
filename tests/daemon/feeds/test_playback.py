"""`run --pcap`, which needs no privileges."""

import subprocess
import sys
import time

import pytest

from tests.support import KEYS, SAMPLE_COUNTS, SAMPLES, cli_json, eventually, refusal
from tests.support.captures import T0, flows, pcap, write
from tests.support.network import udp_frame


def test_at_the_end_it_keeps_serving_the_last_windows(start):
    daemon = start("--pcap", SAMPLES / "ordinary.pcap", "--speed", "max", "--seed", 0)
    metrics, truth = daemon.played(), SAMPLE_COUNTS["ordinary.pcap"]
    assert [metrics.distinct("ordinary.pcap", key=key, window="1h") for key in KEYS] == [
        truth[k] for k in KEYS
    ]
    assert {sample.labels["direction"] for sample in metrics.all("distinct")} == {"both"}
    assert metrics.get("packets_total") == truth["packets"]
    assert metrics.get("window_coverage_ratio", window="1h") == pytest.approx(1 / 6)
    time.sleep(1.2)
    assert daemon.metrics().all("distinct") == metrics.all("distinct")


def test_a_window_is_the_last_steps_of_the_captures_clock(start, tmp_path):
    path = write(tmp_path / "steady", pcap((T0 + n / 10, udp_frame(n)) for n in range(6000)))
    daemon = start("--pcap", path, "--speed", "max", "--seed", 0, "--k", 8, "--m", 16)
    replayed = cli_json("replay", path, "--k", 8, "--m", 16, "--since", T0 + 300)
    assert (
        daemon.played().distinct("steady", window="5m") == replayed["distinct"]["flow"]["estimate"]
    )


def test_it_keeps_the_captures_pace_and_skips_decades(start, tmp_path):
    path = write(tmp_path / "slow", pcap((t, udp_frame(n)) for n, t in enumerate([0, T0, T0 + 59])))
    began = time.monotonic()
    daemon = start("--pcap", path, "--speed", 30)
    metrics = daemon.played()
    assert daemon.log.count("its clock jumps ahead") == 1
    assert time.monotonic() - began >= 2
    assert (metrics.get("packets_total"), metrics.distinct("slow", window="1h")) == (3, 2)


def test_loop(start, tmp_path):
    daemon = start(
        "--pcap", write(tmp_path / "few", pcap(flows(range(7)))), "--speed", 200, "--loop"
    )
    eventually(lambda: daemon.metrics().get("packets_total") > 70)
    assert (daemon.metrics().distinct("few"), daemon.metrics().get("new_total", key="flow")) == (
        7,
        7,
    )


def test_a_cut_file_is_played_up_to_the_cut(start, tmp_path):
    daemon = start("--pcap", write(tmp_path / "cut", pcap(flows(range(7)))[:-1]), "--speed", "max")
    assert daemon.played().distinct("cut") == 6
    assert "cut short" in daemon.log


def test_what_cannot_be_played_is_one_line(tmp_path):
    for data, words in ((b"hello", "it is text"), (pcap([b"usb"], link_type=189), "not supported")):
        path = write(tmp_path / "file", data)
        assert words in refusal("run", "--pcap", path, "--listen", 0, status=1)
    assert "No such file" in refusal("run", "--pcap", tmp_path / "absent", "--listen", 0, status=1)


def test_an_unforeseen_failure_in_reading_ends_the_daemon_with_its_cause():
    failing = (
        "import sys; from flowcount.capture.files.playback import Playback;"
        "Playback.steps = lambda *_: 1 / 0; from flowcount.cli import main; sys.exit(main())"
    )
    command = ["run", "--pcap", SAMPLES / "scan.pcap", "--listen", "0"]
    done = subprocess.run(
        [sys.executable, "-c", failing, *command], capture_output=True, timeout=30
    )
    assert (done.returncode, b"Traceback" in done.stderr) == (1, False)
    assert done.stderr.endswith(b"scan.pcap: division by zero\n")
