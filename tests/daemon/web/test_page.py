"""The live page, in a real browser."""

import json
import shutil

import pytest

from tests.support import SAMPLES, cli
from tests.support.browser import browser
from tests.support.captures import T0, flows, pcap, write
from tests.support.daemon import QUICK
from tests.support.network import A4, connect

FLOOD = ("--pcap", SAMPLES / "flood.pcap", "--speed", "max", "--seed", 0)
VICTIM = "192.0.2.80"
WIDTHS = "[document.documentElement.scrollWidth, document.querySelector('.links').offsetWidth]"


@pytest.fixture
def chromium(tmp_path):
    with browser(tmp_path) as opened:
        yield opened


def test_from_the_glance_to_a_host_and_back(start, chromium):
    daemon = start(*FLOOD, "--who")
    flows_in_5m = daemon.played().distinct("flood.pcap", window="5m")
    chromium.open(daemon.url)
    assert chromium.value("document.querySelectorAll('polygon.band').length") == 5
    assert chromium.value("document.querySelector('.charts polyline').points.length") > 100
    chromium.click("5m")
    chromium.shows(f"~{flows_in_5m:,.0f}")
    chromium.click(VICTIM)
    chromium.shows(f"Host {VICTIM} on flood.pcap")
    assert chromium.value("location.search") == f"?window=5m&host={VICTIM}"
    chromium.click("443")
    chromium.shows("Failed connections to it, by destination")
    chromium.click("all hosts")
    chromium.shows("Most contacted")
    assert not chromium.complaints
    assert all(url.startswith((daemon.url, "data:")) for url in chromium.requests)


def test_it_follows_live_links_and_says_when_it_is_stale(network, start, tmp_path):
    watched, peer = network.pair()
    connect(watched, "<b>eth1", peer, "peer1")
    daemon = start("*eth*", "--who", *QUICK, host=watched)
    with watched.inside(), browser(tmp_path) as chromium:
        chromium.open(f"{daemon.url}/?window=1m", width=360, scheme="dark")
        chromium.value("window.neverReloaded = true")
        peer.send("peer1", flows(range(1234)))
        watched.send("<b>eth1", flows(range(56)))
        chromium.shows("\t1,234\t56\n")
        assert chromium.value("window.neverReloaded && !document.querySelector('b')")
        assert max(chromium.value(WIDTHS)) <= 360
        assert chromium.value("getComputedStyle(document.body).background").startswith("rgb(18,")
        chromium.click("<b>eth1")
        chromium.shows("<b>eth1, both ways")
        chromium.click("out")
        chromium.shows(f"{A4}\t56\t")
        assert not chromium.complaints
        daemon.stop()
        chromium.shows("does not answer")


def test_the_policy_stops_a_script_that_got_in(start, chromium):
    chromium.open(start(*FLOOD).url)
    chromium.value(
        "document.body.append(Object.assign(document.createElement('script'), {text: 'ran = 1'}))"
    )
    assert chromium.value("window.ran") is None
    assert "Content Security Policy" in json.dumps(chromium.complaints)


def test_the_report_keeps_to_its_own_policy_and_fits_a_phone(chromium, tmp_path):
    (tmp_path / "report.html").write_text(
        cli("replay", SAMPLES / "scan.pcap", "--format", "html")[0]
    )
    chromium.open(f"file://{tmp_path}/report.html", width=360)
    assert chromium.value("getComputedStyle(document.querySelector('.cards')).display") == "grid"
    assert chromium.value("document.documentElement.scrollWidth") <= 360
    assert not chromium.complaints


def test_with_who_off_it_says_how_to_switch_it_on(start, tmp_path):
    daemon = start(*FLOOD[2:], "--pcap", shutil.copy(SAMPLES / "flood.pcap", tmp_path / "<i>"))
    daemon.played()
    page = daemon.get("/").body.decode()
    assert ("who: true" in page, VICTIM in page, "<i>" in page) == (True, False, False)


@pytest.mark.parametrize(
    "query",
    [
        "window=<i>",
        "interface=<i>",
        "direction=<i>",
        "host=<i>",
        "port=<i>",
        "<i>=1",
        "q=<i>",
        "last=<i>",
        "since=<i>",
        "where=<i>",
    ],
)
def test_a_wrong_address_gets_a_page_that_says_why(start, query):
    daemon = start(*FLOOD, "--who")
    daemon.played()
    response = daemon.get(f"/?{query}")
    assert (response.status, b"<i>" in response.body) == (400, False)
    assert b'<p class="problem">' in response.body


def test_it_has_the_host_check_and_the_auth_of_who(start, tmp_path):
    assert start(*FLOOD).get("/", {"Host": "rebound.example"}).status == 403
    (tmp_path / "token").write_text("made-up")
    (tmp_path / "config").write_text(f"auth: {{bearer_token_file: {tmp_path}/token}}")
    daemon = start(*FLOOD, "--config", tmp_path / "config")
    assert [daemon.get(path).status for path in ("/", "/trends")] == [401, 401]
    assert daemon.get("/", {"Authorization": "Bearer made-up", "Host": "router"}).status == 200


def test_rates_are_those_of_the_shortest_window(start, tmp_path):
    packets = [(T0 + n / 20, frame) for n, frame in enumerate(flows(n // 4 for n in range(2400)))]
    daemon = start("--pcap", write(tmp_path / "steady", pcap(packets)), "--speed", "max")
    daemon.played()
    steady = json.loads(daemon.get("/trends").body)["interfaces"]["steady"]
    assert steady["per_second"] == {"both": {"packets": 20, "new_flows": 5}}
    assert steady["distinct"]["flow"][-12:] == [50, 100, 150, 200, 250, *[300] * 7]
