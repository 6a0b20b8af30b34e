"""Merging and trimming: within the budget, through crashes, and whatever the clock says."""

import errno
import os
import random
import stat
from itertools import count
from types import SimpleNamespace

import pytest

from flowcount.errors import FlowcountError
from flowcount.history import span
from flowcount.history.entries import PERIOD, Entry
from flowcount.history.events import read_events
from flowcount.history.folder import Folder
from flowcount.history.keeper import Keeper
from flowcount.history.reading import Ask, in_folder
from flowcount.history.record import Record
from flowcount.history.writer import Piece, Writer
from flowcount.sketch.counts import Census
from flowcount.sketch.shape import Shape
from flowcount.units import DAY, HOUR, KIB
from tests.history.support import MIDNIGHT, ROOMY, SMALL, Made, event, syn

HOST = "203.0.113.77"
PACKED = bytes([203, 0, 113, 77])


def holds_host(made):
    """Whether any file has its address, as text or among its samples."""
    for entry in (folder := Folder(made.path)).entries():
        with open(os.path.join(made.path, entry.name), "rb") as file:
            if HOST.encode() in file.read():
                return True
        samples = not entry.damaged and folder.record(entry).census.samples()
        if samples and any(PACKED in each.entries for each in samples.by_key.values()):
            return True
    return False


def test_periods_become_hours_after_a_day_and_days_after_a_week(tmp_path):
    made = Made(tmp_path)
    end = MIDNIGHT + 9 * DAY
    for hour in (MIDNIGHT + HOUR, end - 7 * DAY, end - DAY - 3 * HOUR, end - DAY, end - 2 * HOUR):
        made.fill(hour, 4, every=HOUR // 2)

    def rounded(moment):
        since, until = made.read(since=moment, until=moment + 1).coverage[:2]
        return until - since

    assert rounded(end - DAY) == PERIOD
    assert rounded(end - DAY - 3 * HOUR) == rounded(end - 7 * DAY) == HOUR
    assert rounded(MIDNIGHT + HOUR) == DAY
    assert made.packets() == 20
    assert {stat.S_IMODE(each.stat().st_mode) for each in tmp_path.iterdir()} == {0o600}


def test_the_budget_holds_at_every_write_and_detail_goes_before_the_oldest(tmp_path, monkeypatch):
    made, sizes = Made(tmp_path, ROOMY._replace(disk=64 * KIB)), []
    replace = os.replace
    monkeypatch.setattr(os, "replace", lambda *p: (sizes.append(made.on_disk()), replace(*p)))
    made.fill(MIDNIGHT, 6 * 24, every=HOUR)
    assert made.packets() == 6 * 24
    made.fill(MIDNIGHT + 6 * DAY, 20 * 4, every=6 * HOUR)
    assert 48 * KIB < max(sizes) <= 64 * KIB
    since, until = made.read().coverage[:2]
    assert 9 * DAY < until - since < 14 * DAY
    assert made.packets() == -(-(until - since) // (6 * HOUR))


def test_a_smaller_budget_is_met_at_once_and_a_hopeless_one_deletes_nothing(tmp_path):
    made = Made(tmp_path)
    made.fill(MIDNIGHT, 60)
    made.keeper.limits = ROOMY._replace(disk=40 * KIB)
    made.keeper.tidy()
    assert made.on_disk() <= 40 * KIB
    assert made.packets() == 60
    large = SMALL._replace(shape=Shape(15, 512))
    frames = [syn(f"10.0.{n >> 8}.{n & 255}") for n in range(9000)]
    with pytest.raises(FlowcountError, match=r"history\.disk is too small .* at least"):
        made.add(MIDNIGHT + DAY, frames, layout=large)
    assert made.packets() == 60


def test_writing_stops_short_of_a_full_file_system_but_addresses_still_go(tmp_path, monkeypatch):
    made = Made(tmp_path)
    made.add(MIDNIGHT, [syn(HOST)])
    disk = SimpleNamespace(f_blocks=1100, f_bfree=151, f_bavail=51, f_frsize=4096)
    monkeypatch.setattr(os, "statvfs", lambda _: disk)
    with pytest.raises(OSError, match="95% full"):
        made.fill(MIDNIGHT + PERIOD, 1)
    made.keeper.remove_addresses(lambda _: True)
    assert not holds_host(made)
    disk.f_bfree, disk.f_bavail = 153, 53
    made.fill(MIDNIGHT + PERIOD, 1)
    assert made.packets() == 2


class Crash(BaseException):
    pass


@pytest.mark.parametrize("failure", [Crash(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failure_at_any_call_loses_at_most_that_period_and_doubles_none(tmp_path, failure):
    limits = ROOMY._replace(disk=44 * KIB, keep_addresses=2 * HOUR)
    starts = [MIDNIGHT - 2 * HOUR + n * HOUR // 2 for n in range(6)]
    for fatal in count():
        made, calls, done = Made(tmp_path / str(fatal), limits), count(), 0
        with pytest.MonkeyPatch.context() as patch:
            for name in ("replace", "unlink", "fsync"):
                real = getattr(os, name)

                def failing(*args, real=real, calls=calls, fatal=fatal):
                    if next(calls) >= fatal:
                        raise failure
                    return real(*args)

                patch.setattr(os, name, failing)
            try:
                for start in starts:
                    made.fill(start, 1, tidy=False)
                    done += 1
                    made.keeper.tidy()
                break
            except (Crash, OSError):
                made.keeper.folder.release()
        made = Made(made.path, limits)
        made.fill(starts[-1] + PERIOD, 1)
        total = made.read().census.total()
        assert done + 1 <= total.packets == total.estimates()["src_ip"].value <= done + 2
        assert not made.names(".tmp")
    assert fatal > 30


@pytest.mark.parametrize("leap", [20 * 365 * DAY, -50 * 365 * DAY, 365 * DAY, -100 * DAY, -HOUR])
def test_a_leap_of_the_clock_erases_and_overwrites_nothing(tmp_path, leap):
    made = Made(tmp_path)
    made.add(MIDNIGHT - PERIOD, [syn(HOST)])
    made.fill(MIDNIGHT, 24)
    made.fill(MIDNIGHT + 24 * PERIOD + leap, 14)
    made.fill(MIDNIGHT + 38 * PERIOD, 14)
    assert made.packets() == 1 + 24 + 14 + 14
    assert holds_host(made)
    assert made.packets(since=MIDNIGHT, until=MIDNIGHT + PERIOD) == 1


def test_any_order_of_times_counts_each_packet_once(tmp_path):
    for seed in (0, 3):
        made, dice = (
            Made(tmp_path / str(seed), ROOMY._replace(disk=(60 << seed) * KIB)),
            random.Random(seed),
        )
        for number in range(51):
            made.add(MIDNIGHT + dice.randrange(-20, 20) * 3 * PERIOD, [syn(f"10.0.0.{number}")])
            assert number % 10 or made.packets() == number + 1


def test_addresses_go_after_their_time_and_counts_after_theirs(tmp_path):
    made = Made(tmp_path, ROOMY._replace(keep=10 * DAY, keep_addresses=2 * DAY))
    made.add(MIDNIGHT, [syn(HOST)], [event("scan", HOST, MIDNIGHT, MIDNIGHT + 60)])
    made.fill(MIDNIGHT + PERIOD, 8, every=6 * HOUR)
    assert holds_host(made)
    made.fill(MIDNIGHT + 2 * DAY, 1)
    assert not holds_host(made)
    (scan,) = read_events(in_folder(made.path), Ask()).events
    assert (scan.kind, scan.who, scan.peak.value) == ("scan", None, 900)
    assert made.packets() == 10
    made.fill(MIDNIGHT + 11 * DAY, 1)
    assert made.read().coverage.since == MIDNIGHT + DAY


def test_ages_keep_pace_when_a_tight_budget_merges_the_open_day(tmp_path):
    made = Made(tmp_path, ROOMY._replace(disk=26 * KIB, keep_addresses=10 * HOUR))
    made.add(MIDNIGHT, [syn(HOST)])
    made.fill(MIDNIGHT + HOUR, 9, every=HOUR)
    assert made.names("-1d-")
    assert holds_host(made)
    made.fill(MIDNIGHT + 10 * HOUR, 1)
    assert not holds_host(made)


def test_with_no_time_for_addresses_none_is_ever_written(tmp_path):
    made = Made(tmp_path, ROOMY._replace(keep_addresses=0))
    made.add(MIDNIGHT, [syn(HOST)], [event("scan", HOST, MIDNIGHT)], tidy=False)
    assert not holds_host(made)


def test_one_interface_can_lose_its_addresses_and_so_can_a_damaged_file(tmp_path):
    made = Made(tmp_path)
    made.add(MIDNIGHT, [syn(HOST)], [event("scan", HOST, MIDNIGHT)])
    made.add(MIDNIGHT + PERIOD, [syn("10.0.0.1")], name="eth1")
    path = tmp_path / made.names()[0]
    path.write_bytes(path.read_bytes()[:-1])
    made.keeper.remove_addresses(lambda name: name == "eth0")
    assert not holds_host(made)
    assert made.read(since=MIDNIGHT + PERIOD, samples=True).census.has_samples


def test_it_deletes_only_its_own_files(tmp_path):
    others = [
        "notes.txt",
        "2020-01-01.sketch",
        "2020-01-01T0001Z-5m-00000000-1-1-1.sketch",
        "a.tmp",
    ]
    for name in others:
        (tmp_path / name).write_text("mine")
    Made(tmp_path, ROOMY._replace(disk=40 * KIB, keep=DAY)).fill(MIDNIGHT, 20, every=6 * HOUR)
    assert [(tmp_path / name).read_text() for name in others] == ["mine"] * 4


def test_a_damaged_period_is_set_aside_and_the_merged_file_remembers_it(tmp_path):
    made = Made(tmp_path)
    made.fill(MIDNIGHT, 3)
    (tmp_path / (name := made.names()[1])).write_bytes(b"garbage")
    made.fill(MIDNIGHT + HOUR, 1)
    assert made.names(".damaged") == [f"{name}.damaged"]
    made.fill(MIDNIGHT + 2 * DAY, 1)
    found = made.read()
    assert list(found.lost) == [f"{name}.damaged"]
    assert (found.census.complete, found.census.total().packets) == (False, 4)
    assert made.read(since=MIDNIGHT + DAY).census.complete


def test_a_folder_has_one_writer_and_a_later_version_is_left_alone(tmp_path):
    first = Made(tmp_path)
    with pytest.raises(FlowcountError, match="another flowcount writes"):
        Made(tmp_path)
    first.keeper.folder.release()
    (tmp_path / "format").write_text("flowcount history 2\n")
    with pytest.raises(FlowcountError, match=r"version 2.*upgrade"):
        Made(tmp_path)


def test_a_name_is_read_back():
    entry = Entry(MIDNIGHT, HOUR, "0123abcd", 5, 3305, 12, who=True)
    assert entry.name == "2026-03-01T0000Z-1h-0123abcd-5-3305-12.who.sketch"
    assert Entry.named(entry.name) == entry


def test_periods_that_a_full_disk_refuses_still_age_the_addresses(tmp_path, monkeypatch):
    made = Made(tmp_path)
    made.add(MIDNIGHT, [syn(HOST)])
    made.keeper.folder.release()
    disk = SimpleNamespace(f_blocks=1000, f_bfree=40, f_bavail=40, f_frsize=4096)
    monkeypatch.setattr(os, "statvfs", lambda _: disk)
    writer = Writer(made.path, ROOMY)
    writer.submit([Piece(MIDNIGHT + 31 * DAY, "0" * 8, Record(Census(SMALL)))])
    writer.configure(ROOMY, lambda _: False)
    writer.close()
    assert "95% full" in writer.failure
    assert (holds_host(made), made.packets()) == (False, 1)


def test_an_unforeseen_error_is_a_failure_like_any_other(tmp_path, monkeypatch):
    monkeypatch.setattr(Keeper, "tidy", lambda *_: 1 / 0)
    writer = Writer(str(tmp_path), ROOMY)
    writer.configure(ROOMY, lambda _: False)
    writer.close()
    assert writer.failure == "division by zero"


def test_a_query_starts_again_if_a_merge_takes_its_file(tmp_path):
    made = Made(tmp_path)
    made.fill(MIDNIGHT, 3)
    listings = [in_folder(made.path)()]
    made.fill(MIDNIGHT + 2 * DAY, 1)
    found = span.read([lambda: listings.pop() if listings else in_folder(made.path)()], Ask())
    assert found.census.total().packets == 4


def test_only_a_few_periods_wait_for_a_disk_that_hangs(tmp_path):
    writer = Writer(str(tmp_path), ROOMY)
    for number in range(6):
        writer.submit([Piece(number * PERIOD, "0" * 8, Record(Census(SMALL)))])
    assert [each.start // PERIOD for each in writer.waiting()] == [0, 4, 5]
    writer.close()
