"""Pickles of released versions open whole. Version 1 is a dict of all the library's types."""

import pickle

import pytest

import flowcount
from flowcount import Flow, FlowcountError, MinCount
from tests.support import FIXTURES, ROOT


def sketch(items, **options):
    made = MinCount(k=8, m=4, seed=7, **options)
    made.update(map(str, items))
    return made


@pytest.fixture(params=sorted(FIXTURES.glob("version-1.*.pickle")), ids=lambda path: path.stem)
def opened(request):
    return pickle.loads(request.param.read_bytes())


def test_sketches_and_values(opened):
    assert opened["sketch"] == sketch(range(500), key="src_ip")
    assert opened["estimate"] == opened["sketch"].estimate()
    assert opened["flow"] == Flow("192.0.2.1", "198.51.100.2", 49152, 443)


def test_a_sliding_sketch_goes_on(opened):
    """Step n saw 150 numbers from 100n on, and the fifth is still open."""
    sliding = opened["sliding"]
    assert sliding.window(2) == sketch(range(200, 450))
    sliding.advance()
    assert sliding.window(6) == sketch([*range(450), "open"])


def test_reports(opened, monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT)
    options = {"k": 8, "m": 32, "seed": 7, "since": "2026-01-01 10:01", "decapsulate": True}
    replayed = flowcount.replay(["pcaps/scan.pcap", "absent.pcap"], **options)
    loaded = flowcount.load("tests/fixtures/version-1.sketch")
    for name, fresh in (("replayed", replayed), ("read", replayed), ("loaded", loaded)):
        for report in (opened[name], pickle.loads(pickle.dumps(opened[name]))):
            assert (report.to_dict(), report.problems) == (fresh.to_dict(), fresh.problems)
            report.save(tmp_path / "again")
            assert flowcount.load(tmp_path / "again").sketches == fresh.sketches


def test_errors(opened):
    assert isinstance(opened["error"], FlowcountError)
    assert isinstance(opened["usage_error"], ValueError)
    assert "go together" in str(opened["usage_error"])


@pytest.mark.parametrize("protocol", [0, 5])
def test_a_report_of_exports_with_samples(protocol):
    """Thirty flows from seven sources, sampled at 1 in 100."""
    report = pickle.loads((FIXTURES / f"version-2.protocol-{protocol}.pickle").read_bytes())
    assert (report.sketches["flow"].estimate(), report.to_dict()["exports"]["sampling_rate"]) == (
        30,
        100,
    )
    assert [row["estimate"] for row in report.who("flow")["views"][0]["rows"]] == [
        5,
        5,
        4,
        4,
        4,
        4,
        4,
    ]


@pytest.mark.parametrize("protocol", [0, 5])
def test_a_report_with_events_and_contacts(protocol):
    """Of the scan sample, as the sketch file of version 3 is."""
    report = pickle.loads((FIXTURES / f"version-3.protocol-{protocol}.pickle").read_bytes())
    saved = flowcount.load(FIXTURES / "version-3.sketch")
    assert report.sketches == saved.sketches
    assert report.who("unanswered", "src_ip") == saved.who("unanswered", "src_ip")
    (event,) = report.events
    assert (event["kind"], event["who"]) == ("scan", "203.0.113.66")
    assert (event["start"], event["peak"]["lower"]) == ("2026-01-01T10:03:00Z", 1500)
    assert event["command"].startswith("flowcount who pcaps/scan.pcap --since")
