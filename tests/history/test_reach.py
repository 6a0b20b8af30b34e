"""`flowcount plan` promises no more than the keeper holds, and not much less."""

import os
import random
import socket

import pytest

from flowcount.daemon.config.settings import Counting, Settings, Who
from flowcount.history.entries import LENGTHS, PERIOD, on_disk
from flowcount.history.limits import Limits
from flowcount.history.reach import FileSize, file_sizes, reach
from flowcount.history.record import Record
from flowcount.sketch.counts import Census
from flowcount.sketch.sample import Sampling
from flowcount.sketch.shape import Shape
from flowcount.units import DAY, HOUR, KIB, SECOND
from tests.history.aged import Aged
from tests.history.support import SMALL, counted, syn
from tests.support import cli_json


def census_of(frames, layout):
    census = Census(layout._replace(sampling=None))
    census.add("eth0", counted(frames, layout))
    return census


def size_of(census):
    records = Record(census), Record(census).without_addresses(lambda _: True)
    return FileSize(*(sum(map(len, each.encode())) for each in records))


def connections(count):
    """Between random hosts, whose addresses pack worst. Each is three frames, and two flows."""
    dice = random.Random(0)
    for _ in range(count):
        a, b = (socket.inet_ntoa(dice.randbytes(4)) for _ in range(2))
        port, own = dice.getrandbits(16), dice.getrandbits(16)
        yield (opening := syn(a, b, port, own))
        for frame in (opening, syn(b, a, own, port)):
            yield frame[:47] + b"\x10" + frame[48:]


@pytest.mark.parametrize(
    ("disk", "keep_addresses", "detail", "days"),
    [
        (6000, 10 * DAY, "all", "all"),
        (2500, 10 * DAY, "some", "all"),
        (1500, 0, "some", "all"),
        (150, 0, "none", "some"),
    ],
)
def test_the_keeper_holds_what_is_planned(
    disk, keep_addresses, detail, days, tmp_path, monkeypatch
):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    census = census_of(connections(500), SMALL._replace(sampling=Sampling(Shape(8, 8))))
    size, limits = size_of(census), Limits(disk * KIB, 60 * DAY, keep_addresses)
    assert on_disk(size.whole) > on_disk(size.bare)
    planned = reach(dict.fromkeys(LENGTHS.values(), size), limits)
    assert {DAY: "all", 0: "none"}.get(planned.five_minutes, "some") == detail
    assert (planned.days == limits.keep) == (days == "all")

    kept, most = Aged(tmp_path, census, limits).live_a_day()
    assert most <= limits.disk
    for promised, held, slack in zip(planned, kept, (3 * HOUR, DAY, 2 * DAY), strict=True):
        assert promised <= held <= promised + slack


def test_a_busy_links_period_is_about_as_large_as_planned():
    """With an eighth of the default's cells, and so an eighth of five minutes' 500,000 flows."""
    usual = Settings().layout(Counting(who=Who()), 0)
    shape, sample = (Shape(k, m // 8) for k, m in (usual.shape, usual.sampling.shape))
    layout = usual._replace(shape=shape, sampling=Sampling(sample))
    real = size_of(census_of(connections(500_000 // 8 // 2), layout))
    for size, planned in zip(real, file_sizes(layout, 1)[PERIOD], strict=True):
        assert 0.9 * planned < size <= planned


def test_the_default_budget_keeps_a_day_a_week_and_over_a_year_of_one_link():
    one, four = (cli_json("plan", "--links", links)["history"] for links in (1, 4))
    kept = [one[f"{each}_seconds"] * SECOND for each in ("five_minutes", "hours", "days")]
    assert kept == [DAY, 7 * DAY, 400 * DAY]
    assert four["hours_seconds"] < one["hours_seconds"]
