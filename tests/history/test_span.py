"""Questions to a history folder, through the commands."""

import os
import shutil

import pytest

from flowcount.audit.merge import merge
from flowcount.capture.files.inputs import Input
from flowcount.history.entries import PERIOD
from flowcount.sketch.sample import Sampling
from flowcount.sketch.shape import Shape
from flowcount.units import DAY, HOUR, KIB, MINUTE, format_time
from tests.history.support import MIDNIGHT, ROOMY, SMALL, Made, cli, cli_json, event, refusal, syn
from tests.support import FIXTURES, counts_in

SCANNER, VICTIM = "203.0.113.9", "198.51.100.80"
LAYOUT = SMALL._replace(shape=Shape(8, 64), sampling=Sampling(Shape(8, 32)))
NOW = MIDNIGHT + 365 * DAY
FLOOD, SCAN = MIDNIGHT + 100 * DAY, NOW - 9 * HOUR


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """A period a week, two a day near the flood, and one an hour at the end.

    Five hosts are always there."""
    made = Made(tmp_path_factory.mktemp("year"), ROOMY._replace(disk=600 * KIB))
    usual = [syn(f"10.1.0.{n}") for n in range(1, 6)]
    planted = {
        FLOOD: ([syn(f"11.0.{n >> 8}.{n & 255}", VICTIM) for n in range(3000)], "flood", VICTIM),
        SCAN: ([syn(SCANNER, port=n) for n in range(1, 900)], "scan", SCANNER),
    }
    made.largest, month = 0, range(FLOOD - 10 * DAY, FLOOD + 20 * DAY, DAY // 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: None)
        for start in sorted({*range(MIDNIGHT, NOW, 7 * DAY), *month, *range(NOW - DAY, NOW, HOUR)}):
            frames, *cause = planted.get(start, [[]])
            events = [event(*cause, start, start + MINUTE)] if cause else []
            made.add(start, usual + frames, events, LAYOUT)
            made.largest = max(made.largest, made.keeper.used)
    return made


def span(since, until=None):
    return ["--since", format_time(since), *(["--until", format_time(until)] if until else [])]


def test_a_year_stays_in_budget_and_keeps_both_events(year):
    assert year.on_disk() <= year.largest <= 600 * KIB
    flood, scan = cli_json("events", year.path)["events"]
    assert (flood["kind"], flood["who"], flood["start"]) == ("flood", None, format_time(FLOOD))
    assert (scan["kind"], scan["who"]) == ("scan", SCANNER)
    assert VICTIM not in str(flood)
    assert cli_json("events", year.path, *span(NOW - DAY))["events"] == [scan]


def test_hosts_are_found_only_while_addresses_are_kept(year):
    asked = ["--count", "half_open", "--by", "src_ip"]
    answer = cli_json("who", year.path, *span(NOW - DAY), *asked)
    assert answer["views"][0]["rows"][0]["src_ip"] == SCANNER
    assert "keep_addresses" in refusal("who", year.path, *span(FLOOD, FLOOD + HOUR), status=1)
    out, err = cli("who", year.path, *asked, status=3)
    assert SCANNER in out
    assert "addresses are kept for only" in err


def test_each_day_and_the_whole_month_come_from_one_command(year):
    month = span(FLOOD - 10 * DAY, FLOOD + 20 * DAY)
    report = cli_json("history", year.path, *month, "--interval", "1d")
    days = [each["distinct"]["src_ip"]["estimate"] for each in report["intervals"]]
    assert days[:10] + days[11:] == [5] * 29
    assert days[10] == report["distinct"]["src_ip"]["estimate"] == pytest.approx(3005, rel=0.15)
    assert report["watched"] == report["intervals"][0]["watched"] == pytest.approx(2 * PERIOD / DAY)
    page, _ = cli("history", year.path, *month, "--format", "html")
    assert "A flood of about 900" in page
    assert "of which under 1% was watched" in page


@pytest.mark.parametrize("format", ["table", "csv", "prometheus", "openmetrics"])
def test_every_format_can_be_had(year, format):
    out, _ = cli(
        "history", year.path, *span(NOW - 2 * HOUR), "--interval", "1h", "--format", format
    )
    assert "src_ip" in out


def test_new_hosts_are_listed_and_compared(year):
    today, earlier = span(NOW - DAY), format_time(NOW - 31 * DAY)
    answer = cli_json("who", year.path, *today, "--new-since", earlier, "--count", "src_ip")
    (view,) = answer["views"]
    assert ([row["src_ip"] for row in view["rows"]], view["total"]["estimate"]) == ([SCANNER], 1)
    past = f"{year.path}?since={earlier}&until={today[1]}"
    assert cli_json("who", year.path, *today, "--new-since", past, "--count", "src_ip") == answer
    sources = cli_json("compare", past, f"{year.path}?since={today[1]}")["distinct"]["src_ip"]
    assert [sources[part]["estimate"] for part in ("only_a", "both", "only_b")] == [0, 5, 1]


def test_a_span_is_rounded_outward_and_says_so(year):
    report = cli_json(
        "history", year.path, *span(FLOOD + HOUR, FLOOD + 2 * HOUR), "--interval", "5m"
    )
    assert (report["since"], report["until"]) == (format_time(FLOOD), format_time(FLOOD + DAY))
    assert report["parameters"]["interval"] == "1d"
    assert "only in longer periods" in report["notes"][0]


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        (["--direction", "in"], 2, "both directions together"),
        (["--interface", "eth9"], 2, "there are eth0"),
        (["--interval", "7m"], 2, "multiple"),
        (["--until", "2020-01-01"], 1, "nothing was recorded"),
        (span(NOW - HOUR - 30 * MINUTE, NOW - HOUR - 20 * MINUTE), 1, "nothing was recorded"),
        (span(NOW, MIDNIGHT), 2, "must be before"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_the_reason(year, flags, status, cause):
    assert cause in refusal("history", year.path, *flags, status=status)


def test_a_change_of_size_keys_or_name_is_answered_and_one_of_seed_is_refused(tmp_path):
    made = Made(tmp_path)
    made.fill(MIDNIGHT, 2)
    made.fill(MIDNIGHT + 2 * PERIOD, 2, layout=LAYOUT, name="wan0")
    made.fill(MIDNIGHT + 4 * PERIOD, 2, layout=SMALL._replace(keys=("flow",), sampling=None))
    made.fill(MIDNIGHT + 6 * PERIOD, 8, layout=SMALL._replace(seed=8))
    change = MIDNIGHT + 6 * PERIOD
    assert f"another seed is used from {format_time(change)}" in refusal(
        "history", tmp_path, status=1
    )
    before = cli_json("history", tmp_path, *span(MIDNIGHT, change))
    assert counts_in(before) == {"packets": 6, "flow": 6}
    assert "src_ip" in before["notes"][0]
    assert [each["name"] for each in before["interfaces"]] == ["eth0", "wan0"]
    assert cli_json("history", tmp_path, *span(change))["packets"] == 8


def test_a_damaged_file_is_named_unless_its_parts_stand_in(tmp_path):
    made = Made(tmp_path)
    made.fill(MIDNIGHT, 14)
    for name in (made.names("-1h-")[0], made.names("T0105Z")[0]):
        data = bytearray((tmp_path / name).read_bytes())
        data[-9] ^= 1
        (tmp_path / name).write_bytes(data)
    assert cli_json("history", tmp_path, *span(MIDNIGHT, MIDNIGHT + HOUR))["packets"] == 12
    out, err = cli("history", tmp_path, status=3)
    assert "INCOMPLETE" in out
    assert out.startswith("13 packets")
    assert f"{name}: damaged" in err


def test_several_folders_are_their_union_and_merge_counts_no_packet_twice(tmp_path):
    Made(tmp_path / "a").fill(MIDNIGHT, 14)
    Made(tmp_path / "b").fill(MIDNIGHT + HOUR, 4, name="eth1")
    both = tmp_path / "a", tmp_path / "b"
    report = cli_json("history", *both, "--interval", "1h")
    assert counts_in(report) == {"packets": 18, "flow": 16, "src_ip": 16}
    assert [each["packets"] for each in report["intervals"]] == [12, 6]
    assert counts_in(cli_json("merge", *both)) == counts_in(report)


def test_an_event_that_lasts_is_one_and_ends_where_a_crash_left_it(tmp_path):
    made = Made(tmp_path)
    for number, who in enumerate(["192.0.2.1", "192.0.2.0/24"]):
        made.add(MIDNIGHT + number * PERIOD, [], [event("scan", who, MIDNIGHT)])
    (scan,) = cli_json("events", tmp_path)["events"]
    assert (scan["who"], scan["end"]) == ("192.0.2.0/24", None)
    made.fill(MIDNIGHT + HOUR, 1)
    (scan,) = cli_json("events", tmp_path, *span(MIDNIGHT, MIDNIGHT + PERIOD))["events"]
    assert scan["end"] == format_time(MIDNIGHT + 2 * PERIOD)


def test_version_1_opens_and_can_be_added_to(tmp_path):
    shutil.copytree(FIXTURES / "history-1", folder := tmp_path / "history")
    assert counts_in(cli_json("history", folder)) == {"packets": 24, "flow": 24, "src_ip": 5}
    assert [each["who"] for each in cli_json("events", folder)["events"]] == [SCANNER]
    rows = cli_json("who", folder, "--count", "half_open")["views"][0]["rows"]
    assert (rows[0]["src_ip"], rows[0]["estimate"]) == (SCANNER, 20)
    Made(folder).fill(MIDNIGHT + 9 * DAY, 1)
    assert cli_json("history", folder)["packets"] == 25


def test_a_list_of_new_hosts_says_why_some_may_be_missing(tmp_path):
    made, crowd = Made(tmp_path), [syn(f"11.0.{n >> 8}.{n & 255}") for n in range(2000)]
    for number, frames in enumerate([crowd, [syn(SCANNER)], [syn(VICTIM)], crowd]):
        made.add(MIDNIGHT + number * PERIOD, frames)

    def notes(past, present):
        past, present = MIDNIGHT + past * PERIOD, MIDNIGHT + present * PERIOD
        new = ["--new-since", format_time(past), "--count", "src_ip"]
        return cli("who", tmp_path, *span(present, present + PERIOD), *new)[1]

    assert "only about 4% of the new hosts can be listed" in notes(0, 1)
    assert notes(1, 2).count("note:") == 1
    assert "a host with few flows may be missing" in notes(1, 3)


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("who h --since 2026-03-01 --new-since 2026-02-01", 1, "no earlier time to compare with"),
        ("who h --since 2026-03-01 --new-since 2026-03-02", 2, "--new-since must be before"),
        ("who h?since=2026-03-01 --new-since 2026-02-01", 2, "not after a `?`"),
        ("who h --new-since h", 2, "give --since"),
        ("history h ./h/", 2, "one folder"),
        ("replay h", 2, "`flowcount history`"),
    ],
)
def test_a_slip_is_refused_with_the_mend(tmp_path, monkeypatch, command, status, cause):
    monkeypatch.chdir(tmp_path)
    Made("h").fill(MIDNIGHT, 1)
    assert cause in refusal(*command.split(), status=status)


def test_files_that_hold_the_same_packets_are_not_merged(tmp_path):
    Made(tmp_path).fill(MIDNIGHT, 14)
    assert "history folder itself" in refusal("merge", *tmp_path.glob("*.sketch"), status=2)
    assert cli_json("merge", *tmp_path.glob("*-5m-*"))["packets"] == 14


def test_a_folder_without_that_span_hides_no_event_of_another(tmp_path):
    Made(tmp_path / "a").add(MIDNIGHT, [syn(SCANNER)], [event("scan", SCANNER, MIDNIGHT)])
    Made(tmp_path / "b").fill(MIDNIGHT - DAY, 1)
    both = tmp_path / "a", tmp_path / "b", *span(MIDNIGHT)
    out, err = cli("events", *both, status=3)
    assert SCANNER in out
    assert f"{tmp_path / 'b'}: nothing was recorded" in err
    assert "did a scan" in cli("history", *both, "--format", "html")[0]


def test_a_comparison_gives_the_span_of_each_side(year):
    sides = (f"{year.path}?{end}={format_time(FLOOD)}" for end in ("until", "since"))
    assert "From 2026-03-01 00:00 to 2026-06-09 00:00 UTC" in cli("compare", *sides)[0]


def test_a_source_that_fails_midway_is_not_left_out_of_an_interval(tmp_path, monkeypatch):
    for name in "ab":
        Made(tmp_path / name).fill(MIDNIGHT, 2)
    calls = []

    def failing(sources, client, samples):
        calls.append(found := merge(sources, client, samples=samples))
        found.inputs += [Input("http://b", problem="no answer")] * (len(calls) == 3)
        return found

    monkeypatch.setattr("flowcount.audit.look_back.merge", failing)
    both = f"{tmp_path}/a?interface=eth0", tmp_path / "b"
    assert "http://b: no answer" in refusal("history", *both, "--interval", "5m", status=1)
