"""The daemon says who."""

import json
import socket

import pytest

from flowcount.daemon import state
from flowcount.daemon.config.settings import Settings
from flowcount.daemon.web import routes
from flowcount.daemon.web.server import Request
from flowcount.events.judge import Judge
from flowcount.sketch.who import answers, parse_query
from tests.support import FIXTURES, SAMPLES, cli, cli_json, eventually, need_tools, refusal, run
from tests.support.captures import T0, flows, pcap, write
from tests.support.daemon import QUICK
from tests.support.hosts import frame
from tests.support.network import A4, B4, FAR4, WAN4, nat_router

PLAY = ("--pcap", SAMPLES / "scan.pcap", "--speed", "max", "--seed", 0)


def asked(daemon, query):
    response = daemon.get(f"/who?{query}")
    assert response.status == 200, response.body
    return json.loads(response.body)["views"][0]


@pytest.mark.parametrize("backend", ["ebpf", "ring"])
def test_nmap_through_a_nat_router_is_named_also_after_a_restart(backend, network, start, tmp_path):
    need_tools("nmap")
    client, router, _ = nat_router(network)
    flags = ("lan", "wan", *QUICK, "--who", "--backend", backend, "--state-dir", tmp_path / "state")
    daemon = start(*flags, host=router)
    run(*client.prefix, "nmap", "-sS", "-Pn", "-n", "--max-retries", 0, FAR4)

    def scanners(link):
        scope = ("--interface", link, "--window", "1m", "--count", "half_open")
        (view,) = cli_json("who", daemon.url, *scope, prefix=router.prefix)["views"]
        return [(row["src_ip"], 950 < row["estimate"] < 1050) for row in view["rows"]]

    eventually(lambda: (scanners("lan"), scanners("wan")), ([(A4, True)], [(WAN4, True)]))
    assert daemon.metrics().get("capture_up", interface="lan", backend=backend) == 1
    daemon.stop()
    daemon = start(*flags, host=router)
    assert scanners("lan") == [(A4, True)]
    labels = {
        "interface": "lan",
        "direction": "in",
        "window": "1m",
        "key": "half_open",
        "by": "src_ip",
    }
    assert daemon.metrics().get("top_distinct_lower", who=A4, **labels) > 900


def test_switching_it_on_and_off_keeps_the_counts_and_off_leaves_no_address(
    network, start, tmp_path
):
    watched, peer = network.pair()
    config, saved = tmp_path / "config", tmp_path / "state"

    def configure(who):
        config.write_text(f"{{interfaces: [eth0], state_dir: ., serve_sketches: true, who: {who}}}")

    def everything():
        bodies = [
            daemon.get(path).body for path in ("/", "/who", "/metrics", "/sketches?window=1m")
        ]
        return b"".join([*bodies, saved.read_bytes()])

    configure("false")
    daemon = start("--config", config, *QUICK, host=watched)
    peer.send("peer0", flows(range(20_000)))
    before = daemon.counted("eth0", 20_000).all("distinct", window="1m")
    assert "set `who: true`" in refusal("who", daemon.url, prefix=watched.prefix, status=1)
    configure("true")
    daemon.reload()
    peer.send("peer0", flows(range(200)))
    assert daemon.counted("eth0", 20_200).all("distinct", window="1m") == before
    assert asked(daemon, "window=1m")["rows"][0]["estimate"] == 200
    assert A4.encode() in everything()
    daemon.stop()
    assert (saved.read_bytes()[8], socket.inet_aton(A4) in saved.read_bytes()) == (3, True)

    daemon = start("--config", config, *QUICK, host=watched)
    configure("false")
    daemon.reload()
    eventually(lambda: saved.read_bytes()[8], 1)
    assert daemon.metrics().all("distinct", window="1m") == before
    assert daemon.get("/sketches").body[8] == 1
    assert A4.encode() not in everything()
    assert socket.inet_aton(A4) + socket.inet_aton(B4) not in everything()


def test_a_version_2_state_opens_whole():
    """It saw flows 0 to 19 come in, and three steps later flows 15 to 24 go out."""
    with (FIXTURES / "version-2.state").open("rb") as file:
        meter = state.decode(file).meters["eth0"]
    for direction, steps, flow_count in (("in", 6, 20), ("both", 3, 10), ("both", 6, 25)):
        (view,) = answers(meter.samples(direction, steps), parse_query("flow"))
        assert [(row.group, row.estimate.value) for row in view.rows] == [
            ({"src_ip": A4}, flow_count)
        ]
    assert meter.window("both", "peer", 6).estimate().value == 1


def test_a_version_3_state_opens_whole():
    """It started afresh at step 1. In steps 0 to 5 one host tried 3,000 ports, with no answer."""
    with (FIXTURES / "version-3.state").open("rb") as file:
        saved = state.decode(file)
    meter = saved.meters["eth0"]
    assert (meter.afresh_at, round(meter.window("in", "contact", 6).estimate().value)) == (1, 3717)
    (view,) = answers(meter.samples("both", 6), parse_query("unanswered", "src_ip"))
    assert [(row.group, round(row.estimate.value)) for row in view.rows] == [
        ({"src_ip": "203.0.113.66"}, 2892)
    ]
    (event,) = Judge.from_fields(saved.judges["eth0"]).events()
    assert (event.kind, event.who, event.end) == ("scan", "203.0.113.66", None)


def test_a_window_a_fleet_and_a_replay_agree(start, tmp_path):
    config = write(tmp_path / "config", b"serve_sketches: true")
    a, b = (
        start("--pcap", SAMPLES / name, *PLAY[2:], "--who", "--config", config)
        for name in ("scan.pcap", "flood.pcap")
    )
    a.played(), b.played()
    cli("merge", f"{a.url}/sketches?window=1h", "--save", tmp_path / "a")
    assert cli_json("who", tmp_path / "a") == cli_json("who", a.url, "--window", "1h")
    both = cli_json("who", a.url, f"{b.url}/metrics", "--window", "1h")
    assert both["views"][:3] == cli_json("who", tmp_path / "a", SAMPLES / "flood.pcap")["views"][:3]
    assert both["views"][3]["rows"][0]["src_ip"] == "203.0.113.66"
    assert a.get("/sketches?samples=false").body[8] == 1


def test_networks_and_top_0(start, tmp_path):
    text = (
        b"who: {top: 0}\nnetworks: {office: [192.0.2.0/24, '2001:db8:1::/48'], none: [10.0.0.0/8]}"
    )
    daemon = start(
        "--pcap",
        SAMPLES / "ordinary.pcap",
        "--speed",
        "max",
        "--config",
        write(tmp_path / "c", text),
    )
    metrics = daemon.played()
    (view,) = cli_json(
        "who",
        SAMPLES / "ordinary.pcap",
        "--count",
        "peer",
        "--where",
        "src_ip=192.0.2.0/24,2001:db8:1::/48",
    )["views"]
    labels = {"window": "1h", "key": "peer", "side": "src"}
    value, lower, upper = (
        metrics.get(f"network_distinct{end}", network="office", **labels)
        for end in ("", "_lower", "_upper")
    )
    assert lower <= value == pytest.approx(view["total"]["estimate"], abs=5)
    assert (value <= upper, metrics.get("network_distinct", network="none", **labels)) == (True, 0)
    assert not metrics.all("top_distinct")


def test_series_stay_bounded_while_sources_and_targets_keep_changing(start, tmp_path):
    packets = (
        (
            T0 + n / 500,
            frame(
                f"10.1.{n // 400 // 250}.{n // 400 % 250}",
                f"10.2.{n // 300 // 250}.{n // 300 % 250}",
                9,
                n % 60_000,
            ),
        )
        for n in range(150_000)
    )
    daemon = start(
        "--pcap",
        write(tmp_path / "churn", pcap(packets)),
        "--speed",
        100,
        "--windows",
        "10s,1m",
        "--who",
    )
    named, sizes = set(), []
    while (metrics := daemon.metrics()).get("capture_up"):
        named |= {sample.labels["who"] for sample in metrics.all("top_distinct")}
        sizes.append(len(metrics.all("top_distinct")))
    assert max(sizes) <= 2 * 6 * 5 < len(named)


def test_a_foreign_host_is_refused_unless_there_is_auth(start, tmp_path):
    config = write(tmp_path / "config", b"serve_sketches: true")
    daemon = start(*PLAY, "--who", "--config", config)
    daemon.played()
    for host, status in (
        ("evil.example:80", 403),
        ("127.0.0.1.evil.example", 403),
        ("LOCALHOST:1", 200),
        ("[::1]:1", 200),
    ):
        assert {daemon.get(path, {"Host": host}).status for path in ("/who", "/sketches")} == {
            status
        }
    assert daemon.get("/metrics", {"Host": "router.example"}).status == 200
    write(tmp_path / "token", b"sesame")
    write(config, b"auth: {bearer_token_file: token}")
    daemon.reload()
    assert daemon.get("/who").status == 401
    assert (
        daemon.get("/who", {"Host": "router.example", "Authorization": "Bearer sesame"}).status
        == 200
    )


def test_queries_are_bounded(start):
    daemon = start(*PLAY, "--who")
    daemon.played()
    many = "&".join(f"where=dst_port={n}" for n in range(65))
    for query in ("top=1001", many, "count=%00", "by=%ff", "window=2h", "x=1", "direction=in"):
        assert daemon.get(f"/who?{query}").status == 400


def test_a_scrape_never_waits_for_a_query(monkeypatch):
    monkeypatch.setattr(routes, "_QUERY_TIMEOUT_SECONDS", 0.01)
    served = routes.Routes(Settings())
    with served._query_turn():
        assert [served.respond(Request(path, "", {})).status for path in ("/metrics", "/who")] == [
            200,
            503,
        ]


def test_both_directions_are_the_union_in_the_metrics(network, start):
    watched, peer = network.pair()
    daemon = start("eth0", *QUICK, "--who", host=watched)
    peer.send("peer0", flows(range(150)))
    watched.send("eth0", flows(range(100, 300)))
    metrics = daemon.counted("eth0", 350)
    labels = {"window": "1m", "key": "flow", "who": A4}
    found = [metrics.get("top_distinct", direction=way, **labels) for way in ("in", "out", "both")]
    assert found == [150, 200, 300]


def test_a_sample_that_missed_packets_says_so_until_they_age_out(network, start, tmp_path):
    watched, peer = network.pair()
    config = write(tmp_path / "config", b"{interfaces: [eth0], keys: flow, state_dir: .}")
    flags = ("--config", config, "--step", "200ms", "--windows", "1s,1m")
    daemon = start(*flags, host=watched)
    peer.send("peer0", flows(range(500)))
    daemon.counted("eth0", 500)
    added = b"keys: [flow, src_ip], who: true, serve_sketches: true"
    write(config, b"{interfaces: [eth0], state_dir: ., %s}" % added)
    daemon.reload()
    daemon.stop()
    daemon = start(*flags, host=watched)

    def answer(window):
        return json.loads(daemon.get(f"/who?count=flow&window={window}").body)

    partial = answer("1m")
    assert (partial["complete"], partial["views"][0]["total"]["exact"]) == (False, False)
    assert any("eth0: flow has been sampled for only" in note for note in partial["notes"])
    shares = daemon.metrics().all("key_coverage_ratio", window="1m")
    assert {(each.labels["kind"], each.labels["key"]) for each in shares if each.value < 0.5} >= {
        ("sketch", "src_ip"),
        ("sample", "flow"),
    }
    assert ("sketch", "flow") not in {(each.labels["kind"], each.labels["key"]) for each in shares}
    assert "at least 0" in daemon.get("/?interface=eth0&window=1m").body.decode()
    merged = cli_json("merge", f"{daemon.url}/sketches?window=1m", prefix=watched.prefix, status=3)
    assert not merged["complete"]
    eventually(lambda: answer("1s").get("complete"), True)


@pytest.mark.parametrize(("setting", "series"), [("", 216), ("network_keys: [half-open]", 36)])
def test_check_foretells_the_series_of_networks(start, tmp_path, setting, series):
    text = f"who: true\nnetworks: {{a: [192.0.2.0/24], b: [10.0.0.0/8]}}\n{setting}"
    flags = "--pcap", SAMPLES / "ordinary.pcap", "--config", write(tmp_path / "c", text.encode())
    assert f"# networks: up to {series} series" in cli("run", *flags, "--check")[0]
    metrics = start(*flags, "--speed", "max").played()
    found = [metrics.all(f"network_distinct{end}") for end in ("", "_lower", "_upper")]
    assert sum(map(len, found)) == series
