import random

import pytest

import flowcount
from flowcount.audit import timeline
from flowcount.capture.files.stream import Stream
from flowcount.native import _core
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import Tally
from tests.support import counts_in, hosts
from tests.support.captures import T0, pcap, write
from tests.support.network import udp_frame

SMALL = {"k": 8, "m": 8}


def intervals(tmp_path, packets, interval, **options):
    report = flowcount.replay(
        write(tmp_path / "timed", pcap(packets)), interval=interval, **options
    )
    return report.to_dict()["intervals"]


@pytest.mark.parametrize("shuffled", [False, True])
def test_each_interval_is_a_fresh_sketch_of_its_packets(shuffled, tmp_path):
    dice = random.Random(1)
    packets = [(T0 + n / 100, udp_frame(dice.randrange(3000))) for n in range(30_000)]
    if shuffled:
        dice.shuffle(packets)
    files = [write(tmp_path / str(n), pcap(packets[n::3])) for n in range(3)]
    rows = flowcount.replay(files, interval="1m", **SMALL).to_dict()["intervals"]
    assert [row["start"] for row in rows] == [f"2026-01-01T00:0{n}:00Z" for n in range(5)]
    for minute, row in enumerate(rows):
        alone = flowcount.replay(
            files, since=T0 + 60 * minute, until=T0 + 60 * minute + 60, **SMALL
        )
        assert (row["packets"], row["distinct"]) == (6000, alone.to_dict()["distinct"])


@pytest.mark.parametrize(("late", "inserted_again"), [((), 1), ((1.5,), 2)])
def test_a_busy_interval_is_inserted_again_only_if_it_was_left_open(
    late, inserted_again, tmp_path, monkeypatch
):
    times = [*(n / 2000 for n in range(8000)), *late, 3.9]
    packets = [(T0 + time, udp_frame(n)) for n, time in enumerate(times)]
    whole = intervals(tmp_path, packets[::-1][::2] + packets[::-1][1::2], "1s", k=8, m=1024)
    drains, real = [], Tally.drain_logged
    monkeypatch.setattr(Tally, "drain_logged", lambda self: drains.append(1) or real(self))
    assert intervals(tmp_path, packets, "1s", k=8, m=1024) == whole
    assert len(drains) == 1 + inserted_again  # the first is for the empty intervals


@pytest.mark.parametrize("cut", [0, 1])
def test_hashes_that_wait_are_all_counted_also_in_a_file_that_is_cut_short(cut, tmp_path):
    data = pcap((T0, udp_frame(n)) for n in range(40_000))
    path = write(tmp_path / "busy", data[: len(data) - cut])
    report = flowcount.replay(path, interval="1s").to_dict()
    [row] = report["intervals"]
    assert (row["packets"], row["distinct"]) == (40_000 - cut, report["distinct"])


def test_full_queues_of_both_ip_versions_have_room_to_wait(tmp_path):
    ends = ("192.0.2.1", "192.0.2.2"), ("2001:db8::1", "2001:db8::2")
    frames = [hosts.frame(*each, n, n) for n in range(3000) for each in ends]
    path = write(tmp_path / "both", pcap(frames))
    report = flowcount.replay(path, interval="1s", **SMALL).to_dict()
    assert [row["distinct"] for row in report["intervals"]] == [report["distinct"]]


def test_the_log_has_room_for_hashes_that_waited_through_many_short_reads(tmp_path, monkeypatch):
    """A slow pipe reads so, and the log's room follows the size of a read."""
    path = write(tmp_path / "busy", pcap(udp_frame(n) for n in range(20_000)))
    whole, real = flowcount.replay(path, interval="1s").to_dict()["intervals"], Stream.readinto
    monkeypatch.setattr(Stream, "readinto", lambda self, view: real(self, view[:500]))
    assert flowcount.replay(path, interval="1s").to_dict()["intervals"] == whole


def test_short_gaps_are_zeros_and_1970_is_one_interval(tmp_path):
    rows = intervals(tmp_path, [(time, udp_frame(1)) for time in (T0, 5, T0 + 3)], "1s")
    assert [(row["start"][:4], counts_in(row)["flow"]) for row in rows] == [
        ("1970", 1),
        *(("2026", flows) for flows in (1, 0, 0, 1)),
    ]


def test_auto_chooses_a_length_and_counts_as_if_it_had_been_given(tmp_path):
    packets = [(T0 + n * 7919 % 20_000, udp_frame(n % 977)) for n in range(20_000)]
    chosen = intervals(tmp_path, packets, "auto", **SMALL)
    assert chosen == intervals(tmp_path, packets, "5m", **SMALL)


def test_the_limit_on_length(tmp_path):
    packets = [(T0 + n, udp_frame(1)) for n in range(timeline.MAX_INTERVALS + 1)]
    with pytest.raises(flowcount.FlowcountError, match="limit of 100,000 intervals of 1s"):
        intervals(tmp_path, packets, "1s")


def test_filled_gaps_stay_within_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "MAX_INTERVALS", 50)
    rows = intervals(tmp_path, [(T0 + 10 * n, udp_frame(n)) for n in range(20)], "1s")
    assert (len(rows), sum(row["packets"] for row in rows)) == (47, 20)


def test_auto_counts_the_silences_too(tmp_path):
    rows = intervals(tmp_path, [(T0 + 900 * n, udp_frame(n)) for n in range(96)], "auto")
    assert (len(rows), rows[1]["start"]) == (143, "2026-01-01T00:10:00Z")


def test_the_work_follows_the_packets_and_not_the_budget(tmp_path, monkeypatch):
    """No interval may allocate or read a whole sketch."""
    whole_sketches = []
    for owner, name in ((Shape, "empty_cells"), (_core, "summarize")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, real=real: whole_sketches.append(1) or real(*a))
    rows = intervals(tmp_path, [(T0 + n, udp_frame(n)) for n in range(1000)], "1s", memory="16MiB")
    assert {counts_in(row)["flow"] for row in rows} == {1}
    assert len(whole_sketches) < 50
