"""What the live page says and where its links lead, without a browser."""

import html
import re
from types import SimpleNamespace

import pytest

from flowcount.daemon.web.snapshot import Snapshot
from flowcount.daemon.web.trends import verdict_of
from flowcount.present import top
from flowcount.present.board import Board
from flowcount.present.verdict import Verdict
from flowcount.units import HOUR
from tests.support import SAMPLES
from tests.support.captures import T0, flows, pcap, write


def link(**changes):
    usual = {"up": True, "blind": False, "backend": "ebpf", "layout": SimpleNamespace(sampling=1)}
    return SimpleNamespace(**usual | changes)


def snapshot(interfaces, judged, events=True):
    settings, none = SimpleNamespace(events=events), {name: [] for name in judged}
    return Snapshot(settings, [], [], interfaces, {}, none, now=2 * HOUR, started=HOUR)


def verdict(*arguments, **options):
    return verdict_of(snapshot(*arguments, **options)).sentences[0]


@pytest.mark.parametrize(
    ("other", "judged"), [(link(up=False), "ab"), (link(blind=True), "ab"), (link(), "a")]
)
def test_all_quiet_does_not_speak_for_a_link_that_is_not_watched(other, judged):
    assert verdict({"a": link()}, "a") == "All quiet since 01:00 UTC"
    assert verdict({"a": link(), "b": other}, judged).endswith("on b would not be noticed")
    assert "All quiet" not in verdict({"b": other}, judged[1:])


def test_the_advice_names_the_setting_that_is_in_the_way():
    assert "events: true" in verdict({"a": link()}, "", events=None)
    assert "who.samples" in verdict({"a": link()}, "")
    assert "who" not in verdict({}, "")


@pytest.mark.parametrize(("events", "shown"), [(4, 4), (5, 3), (30, 3)])
def test_top_says_how_many_events_do_not_fit(events, shown):
    view = top.View("here", "1m", "both")
    view.show(Board([], "1m", ["1m"], 10, Verdict("alarm", ["Scan" + " word" * 20] * events)))
    text = "\n".join(map(str, view.screen(80, 24).renderables))
    assert text.count("Scan") == shown
    assert (f"And {events - shown} more" in text) == (events > shown)


def test_top_says_why_all_quiet_may_be_wrong():
    noted = snapshot(dict.fromkeys("abc", link()), "abc")._replace(
        event_notes={"a": ["packets are sampled"], "b": [], "c": ["packets are sampled"]}
    )
    view = top.View("here", "1m", "both")
    view.show(Board([], "1m", ["1m"], 10, verdict_of(noted)))
    first, second, *_ = map(str, view.screen(80, 24).renderables)
    assert (first, second) == ("All quiet since 01:00 UTC.", "On a, c, packets are sampled.")


def test_the_past_of_a_link_that_has_gone(start, tmp_path):
    def play(name, first):
        packets = [(first + n, frame) for n, frame in enumerate(flows(range(400)))]
        file = write(tmp_path / name, pcap(packets))
        daemon = start("--config", config, "--pcap", file, "--speed", "max")
        daemon.played()
        return daemon

    def page(query):
        response = daemon.get(f"/{query}")
        assert response.status == 200, query
        return " ".join(response.body.decode().split())

    (config := tmp_path / "config").write_text(f"history: {{dir: {tmp_path}/past}}\nseed: 1\n")
    play("old", T0).stop()
    daemon = play("new", T0 + 3600)
    span = f"since=@{T0}&until=@{T0 + 300}"
    assert 'id="subject"> All links,' in page(f"?{span}")
    gone = page(f"?{span}&interface=old")
    assert 'id="subject"> old,' in gone
    for each in set(re.findall(r'href="(\?[^"#]*)', gone)):
        page(html.unescape(each))
    assert "from Jan 1 2200, 00:00 UTC on" in page("?since=2200-01-01")


def test_a_host_that_cannot_be_asked_about_does_not_get_the_tables_of_all(start, tmp_path):
    (config := tmp_path / "config").write_text("who: {samples: [peer]}")
    daemon = start("--config", config, "--pcap", SAMPLES / "flood.pcap", "--speed", "max")
    daemon.played()
    page = daemon.get("/?host=203.0.113.9").body.decode()
    assert ("No host is named" in page, "Most contacted" in page) == (True, False)
