import math
import os
import re
import sys

import pytest
from rich.console import Console

from flowcount.errors import FlowcountError
from flowcount.present import top, watched
from flowcount.present.json import read_answer
from tests.support import SAMPLES, cli, eventually, need_tools, refusal, run
from tests.support.captures import flows
from tests.support.daemon import QUICK
from tests.support.network import A4, connect

PLAY = ("--pcap", SAMPLES / "flood.pcap", "--speed", "max", "--seed", 0, "--who")


def test_piped_it_is_one_plain_table(start):
    daemon = start(*PLAY)
    daemon.played()
    out = cli("top", daemon.url, "--window", "60m")[0]
    rows = {line.split()[3]: line.split()[4:6] for line in out.splitlines()}
    assert (rows["dst_ip"], rows["flow"][1][0], len(rows)) == (["87", "exact"], "±", 6)
    assert "\x1b" not in out
    assert cli("top", daemon.address[1], "--window", "1h")[0] == out
    assert "unknown window '2m'" in refusal("top", daemon.url, "--window", "2m", status=2)
    assert "not flowcount's" in refusal("top", f"{daemon.url}/healthz", status=1)
    daemon.stop()
    assert "Connection refused" in refusal("top", daemon.url, status=1)


def test_in_a_terminal_of_80_columns(start, tmp_path):
    need_tools("tmux")
    daemon = start(*PLAY)
    daemon.played()

    def tmux(*arguments):
        environment = os.environ | {"LC_ALL": "C.UTF-8"}
        return run("tmux", "-S", tmp_path / "tmux", *arguments, env=environment).decode()

    def shows(text):
        eventually(lambda: text in tmux("capture-pane", "-p"))

    command = (
        f"{sys.executable} -m flowcount top {daemon.url} --refresh 100ms; echo left $?; sleep 60"
    )
    tmux("new-session", "-d", "-x", 80, "-y", 24, command)
    try:
        shows("█ 0-")
        shows("trend of 12m")  # from the daemon
        shows("new flows/s")
        shows("Failed connections to    192.0.2.80 ~")
        tmux("send-keys", "c")
        shows("flows in 1m     packets/s")
        tmux("send-keys", "w")
        shows("last 5m")
        daemon.stop()
        shows("Connection refused")
        tmux("send-keys", "q")
        shows("left 0")
    finally:
        tmux("kill-server")


def drawn(page):
    view, console = top.View("here", "1h", "both"), Console(width=200)
    view.take(page, math.inf)
    with console.capture() as captured:
        console.print(view.plain(), view.screen(200, 50))
    return captured.get()


def test_any_series_may_be_missing_or_no_number(start):
    daemon = start(*PLAY)
    daemon.played()
    page = daemon.get("/metrics").body
    names = set(re.findall(rb"(?m)^(flowcount_\w+)\{", page))
    for name in names - {b"flowcount_build_info"}:
        for stand_in in (b"", rb"\1 NaN", rb"\1 +Inf", rb"\1 -1e9"):
            shown = drawn(re.sub(rb"(?m)^(%b\{.*\}) .*" % name, stand_in, page))
            row = re.search(r"dst_ip +87 +(\S+)", shown)
            if name == b"flowcount_distinct":
                assert not row
            else:
                assert row[1] == (
                    "?"
                    if name.startswith(b"flowcount_distinct_") and b"stderr" not in name
                    else "exact"
                )


OURS = b'flowcount_build_info{version="1"} 1\n'
SERIES = b'flowcount_distinct{interface="a",direction="both",key="flow",window="1h"} 7\n'


def test_of_a_huge_page_only_the_shown_series_are_parsed(monkeypatch):
    parsed, parse = [], watched.text_string_to_metric_families
    monkeypatch.setattr(
        watched, "text_string_to_metric_families", lambda text: parsed.append(text) or parse(text)
    )
    foreign = b'node_load{cpu="1"} 1\n' * 100_000 + b"flowcount_distinct{" + b"a" * 10**6 + b"\n"
    with pytest.raises(FlowcountError, match="not flowcount's"):
        drawn(foreign)
    assert re.search(r"flow +7 ", drawn(foreign + OURS + SERIES))
    assert parsed == [SERIES.decode().strip()]


def test_parsing_ends_at_the_deadline():
    with pytest.raises(FlowcountError, match="raise --timeout"):
        top.View("here", None, "both").take(OURS + SERIES, -math.inf)


def screen(view, width, height):
    console = Console(width=width)
    with console.capture() as captured:
        console.print(view.screen(width, height))
    return captured.get().splitlines()


def test_ten_links_fit_80_by_24_with_in_and_out_and_who(network, start):
    watched_host, peer = network.pair()
    for number in range(1, 10):
        connect(watched_host, f"eth{number}", peer, f"peer{number}")
    daemon = start("eth*", "--who", *QUICK, host=watched_host)
    peer.send("peer7", flows(range(300)))
    watched_host.send("eth7", flows(range(20)))
    daemon.counted("eth7", 320)
    view = top.View("here", "1m", "both")
    view.take(daemon.get("/metrics").body, math.inf)
    view.show(watched.read_trends(daemon.get("/trends?window=1m").body))
    view.who = read_answer(daemon.get("/who?window=1m").body)
    lines = screen(view, 80, 24)
    links = [line.split() for line in lines if line.startswith("eth")]
    assert (len(links), links[0][:3], links[0][-1]) == (10, ["eth7", "300", "20"], "0-300")
    assert len(lines) <= 24
    assert lines[1].startswith("On 10 links, there is little past to compare with")
    assert any(re.match(rf" +Busiest sources +{A4} 300 flows", line) for line in lines)
    assert any(re.match(r" +flow +300 +20 +300 +exact", line) for line in screen(view, 80, 200))


def test_the_board_alone_shows_what_the_metrics_do(start):
    daemon = start(*PLAY)
    daemon.played()
    sent, scraped = top.View("here", "1h", "both"), top.View("here", "1h", "both")
    sent.show(watched.read_trends(daemon.get("/trends?window=1h").body))
    scraped.take(daemon.get("/metrics").body, math.inf)
    (ours,), (theirs,) = sent.board.links, scraped.board.links
    assert (ours.packets, ours.ended, sent.board.windows) == (
        theirs.packets,
        True,
        scraped.board.windows,
    )
    assert ours.distinct["both"]["dst_ip"] == theirs.distinct["both"]["dst_ip"].value == 87


def test_an_older_daemons_trends_are_added_to_its_metrics():
    older = b"""{"step_seconds": 10, "interfaces":
        {"a": {"per_second": {"both": {"packets": 12}}, "distinct": {"flow": [0, 7]}}}}"""
    view, trends = top.View("here", "1h", "both"), watched.read_trends(older)
    assert not trends.windows
    view.take(OURS + SERIES, math.inf)
    view.add_trends(trends)
    assert re.search(r"flow +7 .*▁█ 0-7\n +packets/s +12", "\n".join(screen(view, 80, 24)))


def test_without_the_daemons_trends_it_keeps_its_own():
    view = top.View("here", "1h", "both")
    for count in (b"0", b"7"):
        view.take(OURS + SERIES.replace(b"7", count), math.inf)
        view.extend_trends(2)
    assert any(line.endswith("▁█ 0-7") for line in screen(view, 80, 24))


@pytest.mark.parametrize("body", [b"", b"[]", b'{"step_seconds": "x"}', b"[" * 10**5])
def test_foreign_trends_are_refused(body):
    with pytest.raises(FlowcountError, match="not flowcount's"):
        watched.read_trends(body)
