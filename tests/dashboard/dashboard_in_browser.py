"""Grafana's own packages draw the dashboard in Chromium. `make test-dashboard` runs this.

Three daemons are scraped first. Each test then looks at the dashboard as of one moment of that
past, so that none depends on how fast the browser is.
"""

import base64
import os
from contextlib import ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest

from tests.monitoring.test_dashboard import DASHBOARD, busy_daemon
from tests.support import ROOT, SAMPLES, eventually
from tests.support.browser import browser
from tests.support.daemon import Daemon
from tests.support.network import A4, B4, Network
from tests.support.prometheus import prometheus

BUILT = ROOT / "build" / "dashboard"
VICTIM = "192.0.2.80"
TILES = [panel["title"] for panel in DASHBOARD["panels"] if panel["type"] == "stat"][1:]


class Files(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def faults(chromium):
    """Grafana's font is in no package, so its absence is no fault."""
    return [each for each in chromium.complaints if ".woff2" not in str(each)]


def instance(daemon):
    return "{}:{}".format(*daemon.address)


@pytest.fixture(scope="module")
def bed(tmp_path_factory):
    """All of it runs on the loopback of one network namespace."""
    folder = tmp_path_factory.mktemp("dashboard")
    with Network() as network, ExitStack() as stack:

        def start(*flags, host):
            daemon = Daemon(tmp_path_factory.mktemp("daemon") / "log", *flags, host=host)
            stack.callback(daemon.stop)
            return daemon.ready()

        live = busy_daemon(network, start, folder)
        blind = start("eth0", host=live.host)
        (folder / "wan0").write_bytes((SAMPLES / "flood.pcap").read_bytes())
        played = start("--pcap", folder / "wan0", "--who", "--speed", 12, host=live.host)
        with live.host.inside():
            server = stack.enter_context(prometheus(folder, map(instance, (live, blind, played))))
            files = ThreadingHTTPServer(("127.0.0.1", 0), partial(Files, directory=BUILT))
            chromium = stack.enter_context(browser(folder))
        chromium.open("about:blank", 1400, 1004)

        def when(daemon, query):
            """The moments at which the query, about that daemon, had an answer."""
            query = query.replace("{}", f'{{instance="{instance(daemon)}"}}')
            # A scrape that is still under way can change the last few seconds.
            query = f"({query})[1h:1s] offset 5s"
            with live.host.inside():
                eventually(lambda: bool(server.query(query)), seconds=180)
                return [at for at, _ in server.query(query)[0]["values"]]

        stack.enter_context(files)
        Thread(target=files.serve_forever, daemon=True).start()
        stack.callback(files.shutdown)
        when(played, "flowcount_capture_up{} == 0")
        began = when(played, "flowcount_capture_up{} == 1")[0]

        def draw(daemon, at, **variables):
            given = {"prometheus": server.url, "from": began, "to": at, **variables}
            query = urlencode(given | {"instance": instance(daemon)})
            chromium.value("delete window.panels")
            chromium.complaints.clear()
            chromium.call("Page.navigate", url=f"http://127.0.0.1:{files.server_port}/?{query}")
            ready = "!!(window.drawn = window.panels?.())"
            eventually(lambda: bool(chromium.value(ready) or faults(chromium)), seconds=120)
            assert faults(chromium) == []
            panels = chromium.value("drawn")
            assert {each["title"]: each["errors"] for each in panels if each["errors"]} == {}
            return panels

        yield SimpleNamespace(
            live=live, blind=blind, played=played, when=when, draw=draw, chromium=chromium
        )


def titled(panels):
    return {each["title"]: each for each in panels}


def test_every_panel_draws_data(bed):
    panels = bed.draw(bed.live, bed.when(bed.live, "flowcount_event{}")[-1], window="1h")
    wanted = [each["title"] for each in DASHBOARD["panels"] if each["type"] != "row"]
    assert set(titled(panels)) == {title.replace("$window", "1h") for title in wanted}
    assert [each["title"] for each in panels if each["empty"]] == []


def test_hosts_and_ports_lead_to_their_pages(bed):
    panels = bed.draw(bed.live, bed.when(bed.live, "flowcount_event{}")[-1], window="1h")
    links = {each["title"]: each["links"] for each in panels if each["links"]}
    assert len(links) == sum(each["type"] == "table" for each in DASHBOARD["panels"])
    assert links["Open events"] == [f"{bed.live.url}/?host={A4}"]
    assert f"{bed.live.url}/?host={B4}" in links["Most contacted"]
    assert f"{bed.live.url}/?port=22" in links["Failed connections by port"]
    for link in {link for each in links.values() for link in each}:
        page = bed.live.get(link.removeprefix(bed.live.url))
        assert (link, page.status) == (link, 200)
    assert bed.chromium.value("document.links[0].href") == f"{bed.live.url}/"


def test_the_daemons_url_can_be_given(bed):
    at = bed.when(bed.played, "flowcount_event{}")[-1]
    panels = titled(bed.draw(bed.played, at, daemon_url="https://router.example/flows/"))
    assert panels["Open events"]["links"] == [f"https://router.example/flows/?host={VICTIM}"]


def test_a_flood_is_at_the_top_and_on_the_charts(bed):
    at = bed.when(bed.played, "flowcount_event{} and on () flowcount_capture_up{} == 1")[-1]
    panels = titled(bed.draw(bed.played, at))
    assert panels["Status"]["text"] == "1 open event"
    assert f"flood {VICTIM} wan0" in panels["Open events"]["text"]
    eventually(
        lambda: titled(bed.chromium.value("panels()"))["Flows in the last 1m"]["annotations"],
        [f"flood {VICTIM} on wan0"],
    )
    picture = base64.b64decode(bed.chromium.call("Page.captureScreenshot")["data"])
    assert len(picture) < 200_000
    Path(os.environ.get("PICTURE") or BUILT / "grafana.png").write_bytes(picture)


def test_all_quiet_before_the_flood(bed):
    at = bed.when(bed.played, "flowcount_capture_up{} == 1 unless on () flowcount_event{}")[-1]
    panels = titled(bed.draw(bed.played, at))
    assert (panels["Status"]["text"], panels["Open events"]["text"]) == ("All quiet", "None")


def test_a_dead_link_shows_no_count(bed):
    """The daemon still exports the link's last counts, and the charts still show them."""
    at = bed.when(bed.played, "flowcount_distinct{} > 0 and on () flowcount_capture_up{} == 0")[-1]
    panels = titled(bed.draw(bed.played, at))
    assert {panels[title]["text"] for title in TILES} == {"wan0 down"}
    assert not panels["Flows in the last 1m"]["empty"]


def test_a_daemon_that_looks_for_no_events_or_is_gone_is_not_all_quiet(bed):
    panels = titled(bed.draw(bed.blind, bed.when(bed.blind, "flowcount_distinct{}")[-1]))
    assert panels["Status"]["text"] == "Event detection is off"
    assert "No data" not in panels["Flows"]["text"]
    bed.blind.stop()
    panels = titled(bed.draw(bed.blind, bed.when(bed.blind, "up{} == 0")[-1]))
    assert panels["Status"]["text"] == "No data from the daemon"
    assert {panels[title]["text"] for title in TILES} == {"No data"}
