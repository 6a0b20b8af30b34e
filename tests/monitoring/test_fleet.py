"""Several daemons, one count."""

import socket
import threading
import time
import tracemalloc

import pytest

import flowcount
from flowcount import client
from flowcount.audit import merge
from flowcount.sketch import file as sketch_file
from flowcount.sketch.counts import Census, Counts, Layout
from flowcount.sketch.shape import Shape
from tests.support import cli, cli_json, counts_in, eventually
from tests.support.captures import flows, pcap, write
from tests.support.prometheus import prometheus

TRAFFIC = (range(60_000), range(20_000, 80_000), range(40_000, 100_000))
SIZE = ("--k", 8, "--m", 256)
FOUR_ERRORS = 4 / 254**0.5


@pytest.fixture
def router(start, tmp_path):
    config = write(
        tmp_path / "fleet.yaml", b"{bucket_minimum: true, serve_sketches: true, keys: flow}"
    )

    def start_router(numbers, seed=5):
        path = write(tmp_path / f"from{numbers[0]}", pcap(flows(numbers)))
        daemon = start("--config", config, "--pcap", path, "--speed", "max", "--seed", seed, *SIZE)
        daemon.played()
        return daemon

    return start_router


def test_prometheus_merges_hosts_and_time_and_keeps_seeds_apart(router, tmp_path):
    daemons, stranger = [router(each) for each in TRAFFIC], router(range(200_000, 205_000), seed=6)
    ours = f'{{fingerprint="{daemons[0].metrics().all("seed_info")[0].labels["fingerprint"]}"}}'
    targets = ["{}:{}".format(*daemon.address) for daemon in (*daemons, stranger)]
    with prometheus(tmp_path, targets) as server:

        def becomes(expression, truth):
            eventually(
                lambda: server.values(expression), [pytest.approx(truth, rel=FOUR_ERRORS)], 40
            )

        eventually(lambda: server.values("count(flowcount_seed_info)"), [4], 40)
        time.sleep(2)  # for the rules to have seen them all
        becomes(f"fleet:flowcount_distinct:now{ours}", 100_000)
        becomes(f"fleet:flowcount_distinct:now{ours.replace('=', '!=')}", 5000)
        assert server.values('sum(flowcount_distinct{window="1m"})')[0] > 170_000
        assert server.query('ALERTS{alertname="FlowcountSeedsDiffer"}')

        for daemon in daemons[1:]:
            daemon.stop()
        becomes(f"fleet:flowcount_distinct:now{ours}", 60_000)
        becomes(f"fleet:flowcount_distinct:1h{ours}", 100_000)


def test_merging_urls_gives_the_sketch_of_all_the_traffic(router, tmp_path):
    daemons = [router(each) for each in TRAFFIC]
    urls = [f"{daemon.url}/sketches?window=5m" for daemon in daemons]
    merged = cli_json("merge", *urls, "--save", tmp_path / "fleet")
    whole = flowcount.replay(tmp_path.glob("from*"), k=8, m=256, seed=5, keys="flow")
    assert flowcount.load(tmp_path / "fleet").sketches == whole.sketches
    assert merged["packets"] == whole.packets

    both = cli_json("compare", *urls[:2])["distinct"]["flow"]["both"]
    assert abs(both["estimate"] - 40_000) < 4 * both["stderr"]
    for query, words in (
        ("window=7s", b"multiple of 10s"),
        ("interface=x", b"there are from0"),
        ("a=1", b"unknown"),
    ):
        response = daemons[0].get(f"/sketches?{query}")
        assert (response.status, words in response.body) == (400, True)

    daemons[2].stop()
    assert f"{urls[2]}: Connection refused" in cli("merge", *urls, status=3)[1]
    assert counts_in(cli_json("merge", *urls, status=3))["packets"] == 120_000


@pytest.fixture
def endless():
    """Serves one answer that never ends, in pieces of the given size."""
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def serve(piece, pause):
            with listener.accept()[0] as connection:
                connection.recv(4096)
                try:
                    connection.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
                    for _ in range(200):
                        connection.sendall(bytes(piece))
                        time.sleep(pause)
                except OSError:
                    return

        def begin(piece, pause):
            threading.Thread(target=serve, args=(piece, pause), daemon=True).start()
            return "http://{}:{}".format(*listener.getsockname())

        yield begin


def test_a_host_that_drips_times_out(endless):
    assert (
        "no answer within 500ms" in cli("merge", endless(1, 0.1), "--timeout", "0.5s", status=1)[1]
    )


def test_a_host_that_floods_meets_the_size_limit(endless):
    assert "limit of 64MiB" in cli("merge", endless(client.MAX_RESPONSE_SIZE // 64, 0), status=1)[1]


class Inflating:
    """A client to which http://NAME/N answers with N MiB of empty sketch, for interface NAME."""

    def __init__(self, urls):
        self._answers = {}
        for url in urls:
            name, mebibytes = url.split("/")[2:4]
            census = Census(Layout(Shape(4 * int(mebibytes), 1 << 16), 0, ("flow",)))
            census.add(name, Counts(census.layout.empty_sketches()))
            self._answers[url] = b"".join(sketch_file.encode(census))

    def get(self, url, default_path):
        return self._answers[url]


def test_all_hosts_share_one_memory_limit(monkeypatch):
    limit = 8 << 20
    monkeypatch.setattr(merge, "MAX_FETCHED_MEMORY", limit)
    urls = [*(f"http://wan/2/{n}" for n in range(9)), *(f"http://lan{n}/4" for n in range(9))]
    urls.append("http://huge/9")
    hosts = Inflating(urls)
    tracemalloc.start()
    try:
        findings = merge.merge(urls, hosts)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (list(findings.census.interfaces), findings.census.complete) == (["wan", "lan0"], False)
    problems = [each.problem for each in findings.inputs]
    assert problems[:10] == [None] * 10
    assert all("fewer hosts at a time" in problem for problem in problems[10:-1])
    assert "?interface=NAME" in problems[-1]
    assert peak < 2 * limit
