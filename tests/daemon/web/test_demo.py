"""The demo, and through it the page's verdict, its past and its search, in a real browser."""

import json
import os
import re
import signal
import subprocess
from types import SimpleNamespace
from urllib.request import urlopen

import pytest

from tests.support import FLOWCOUNT, cli, cli_json, eventually
from tests.support.browser import browser
from tests.support.captures import T0, flows, pcap, write

VICTIM, SCANNER, LAST_NIGHTS_SCANNER = "198.51.100.80", "203.0.113.7", "203.0.113.66"
IN_VIEW = "(r => r.height > 0 && r.top >= 0 && r.bottom <= innerHeight)({}.getBoundingClientRect())"


@pytest.fixture
def demo(tmp_path):
    (folder := tmp_path / "temporary").mkdir()
    options = {"stdout": subprocess.PIPE, "text": True, "env": os.environ | {"TMPDIR": str(folder)}}
    command = ["env", "--default-signal", *FLOWCOUNT, "demo"]  # nohup would make it ignore SIGHUP
    with subprocess.Popen(command, **options) as process:
        try:
            invitation = process.stdout.readline()
            assert "made up" in invitation
            url = re.search(r"http://127\.0\.0\.1:\d+", invitation)[0]
            yield SimpleNamespace(url=url, process=process)
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
    assert not list(folder.iterdir())


def search(chromium, text):
    chromium.value(f"(e => (e.value = {json.dumps(text)}, e.form.submit()))(document.forms[0].q)")


def test_the_demo_shows_the_present_and_the_past(demo, tmp_path):
    events = cli_json("events", demo.url, "--since", "4d ago")["events"]
    assert [(each["kind"], each["who"], not each["end"]) for each in events] == [
        ("flood", "198.51.100.53", False),
        ("scan", LAST_NIGHTS_SCANNER, False),
        ("scan", SCANNER, True),
        ("flood", VICTIM, True),
    ]
    assert cli("top", demo.url)[1].startswith("Flood on wan0 since")
    with browser(tmp_path) as chromium:
        chromium.open(demo.url, width=360)
        parts = (
            "made up",
            f"{VICTIM} gets",
            f"{SCANNER} tries",
            LAST_NIGHTS_SCANNER,
            "times usual",
        )
        places = [chromium.text.index(each) for each in parts]
        assert places == sorted(places)
        assert all(each in chromium.text for each in ("443 https", f"{VICTIM} servers", "uplinks"))
        assert chromium.value("document.documentElement.scrollWidth") <= 360
        chromium.click("Evidence")
        chromium.shows(f"Unanswered contacts to {VICTIM}")
        chromium.shows("443 https")

        chromium.click("week")
        eventually(lambda: chromium.value("document.querySelectorAll('a.mark').length"), 4)
        assert "last=7d" in chromium.value("location.search")
        bar = f"""a.bar[href*="since={events[1]["start"][:13]}"]"""
        chromium.value(f"document.querySelector('{bar}').dispatchEvent(new MouseEvent('click'))")
        chromium.shows("03:00 to 04:00 UTC")
        chromium.shows(f"{LAST_NIGHTS_SCANNER}\t")

        search(chromium, "ssh")
        chromium.shows("Port 22 ssh on wan0")
        chromium.shows(f"{LAST_NIGHTS_SCANNER}\t")
        search(chromium, "192.0.2.0/25")
        chromium.shows("Host 192.0.2.0/25 office on wan0")
        assert not chromium.complaints
        assert all(url.startswith((demo.url, "data:")) for url in chromium.requests)
        search(chromium, "example.org")
        chromium.shows("Host names are not looked up")


def test_the_demo_ends_with_its_terminal(demo):
    demo.process.send_signal(signal.SIGHUP)
    assert demo.process.wait(30) == 0


def test_the_page_stays_fresh_under_a_selection_and_tells_of_trouble(start, tmp_path):
    packets = [(T0 + n / 10, frame) for n, frame in enumerate(flows(range(3000)))]
    (config := tmp_path / "config.yaml").write_text("who: true\nstep: 1s\nwindows: [1m]\n")
    daemon = start("--config", config, "--pcap", write(tmp_path / "calm", pcap(packets)))
    with browser(tmp_path) as chromium:

        def waits_for_a_refresh():
            before = chromium.value("document.querySelector('header').innerText")
            eventually(
                lambda: chromium.value("document.querySelector('header').innerText") != before
            )

        chromium.open(daemon.url, height=300)
        chromium.shows("All quiet since 00:00 UTC")
        chromium.value("(window.focused = document.querySelector('footer a')).focus()")
        chromium.value("getSelection().selectAllChildren(document.querySelector('.links a'))")
        chromium.shows("but for the selected text")
        waits_for_a_refresh()
        assert (
            chromium.value("document.activeElement == focused && String(getSelection())") == "calm"
        )
        assert chromium.value("scrollY") > 0
        assert chromium.value(IN_VIEW.format("document.querySelector('header > .quiet')"))

        config.write_text("who: maybe\n")
        daemon.reload()
        chromium.shows("The last reload failed")
        daemon.stop()
        chromium.shows("does not answer")
        assert chromium.value(IN_VIEW.format("document.getElementById('stale')"))


def test_without_who_the_verdict_is_not_that_all_is_quiet(start, tmp_path):
    daemon = start("--pcap", write(tmp_path / "calm", pcap(flows(range(9)))))
    with urlopen(daemon.url) as response:
        page = response.read().decode()
    assert ("Scans and floods are not looked for" in page, "All quiet" in page) == (True, False)
