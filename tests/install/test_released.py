"""Against a wheel of each release: what it printed, served and stored still holds."""

import json
import os
import re
import sys
from functools import cache, partial

import pytest

from tests.support import (
    FLOWCOUNT,
    ROOT,
    SAMPLES,
    cli,
    cli_json,
    eventually,
    need_tools,
    refusal,
    run,
)
from tests.support.captures import flows, pcap, write
from tests.support.daemon import QUICK
from tests.support.exports import WRITERS, carried, data, described, flow, message, send

RELEASES = ["10c2fdb", "37e5c78"]
# The first release has neither samples nor flow exports.
SINCE_WHO = pytest.mark.parametrize("released", RELEASES[1:], indirect=True)
# Named in full, since a later release may have more samples by default, or another budget.
WHO = ("--samples", "flow,peer,attempt", "--who-memory", "1MiB")
WHO_CONFIG = b"who: {samples: [flow, peer, attempt], memory: 1MiB, at_least: 1}\n"
FLOWS = [flow(n) for n in range(30)]
REPLAYS = [
    (SAMPLES / "flood.pcap", "--interval", "1m"),
    (*sorted(SAMPLES.glob("*.pcap")), "--keys", "flow,dst_port", "--seed", 7, "--memory", "9KiB"),
    (SAMPLES / "scan.pcap", "--decapsulate", "--since", "2026-01-01 10:02"),
]


@pytest.fixture(scope="module")
def built(public):
    """Gives a release's command, and builds each release only once."""
    return cache(partial(build, public))


@pytest.fixture(params=RELEASES)
def released(request, built):
    return built(request.param)


def build(public, release):
    """It has a folder of its own, and borrows this Python's dependencies."""
    need_tools("git")
    known = run("git", "-C", ROOT, "cat-file", "--batch-check", input=release.encode())
    if b"missing" in known:
        pytest.skip("needs the project's whole history")
    source, target = public / f"source-{release}", public / release
    source.mkdir()
    run("tar", "-x", "-C", source, input=run("git", "-C", ROOT, "archive", release))
    pip = (sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation")
    quicker = os.environ | {"CPPFLAGS": "-g0"}  # debug information is slow to make, and not needed
    run(*pip, "--target", target, source, env=quicker)
    python = ["env", f"PYTHONPATH={target}", sys.executable, "-P"]
    assert bytes(target) in run(*python, "-c", "import flowcount; print(flowcount.__file__)")
    return [*python, "-m", "flowcount"]


def holds(new, old):
    """Fields may be added; none may go or change."""
    if isinstance(old, dict):
        return all(name in new and holds(new[name], value) for name, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def same_answers(new, old):
    """Views may be added too, but after the old ones."""
    return holds(new | {"views": new["views"][: len(old["views"])]}, old)


def assert_same_replay(released, flags, tmp_path):
    old, new = (
        json.loads(run(*program, "replay", *flags, "--format", "json", "--save", tmp_path / name))
        for name, program in (("old", released), ("new", FLOWCOUNT))
    )
    assert (tmp_path / "new").read_bytes() == (tmp_path / "old").read_bytes()
    if old["parameters"].get("who") is True:  # it stands for the default samples, which have grown
        old["parameters"]["who"] = WHO[1].split(",")
    assert holds(new, old | {"version": new["version"]})
    return old


@pytest.mark.parametrize("flags", REPLAYS, ids=range(len(REPLAYS)))
def test_replay_saves_the_same_bytes_and_prints_the_same_fields(released, flags, tmp_path):
    assert_same_replay(released, flags, tmp_path)


@SINCE_WHO
@pytest.mark.parametrize("name", ["flood.pcap", "scan.pcap"])
def test_the_same_samples(released, name, tmp_path):
    assert_same_replay(released, (SAMPLES / name, *WHO), tmp_path)
    old = json.loads(run(*released, "who", tmp_path / "old", "--format", "json"))
    assert any(view["rows"] for view in old["views"])
    assert same_answers(cli_json("who", tmp_path / "old"), old)


@SINCE_WHO
@pytest.mark.parametrize("who", [(), WHO], ids=["counts", "samples"])
def test_the_same_replay_of_exports(released, who, tmp_path):
    frames = [
        carried(writer(FLOWS), sender=f"192.0.2.{number}")
        for number, writer in enumerate(WRITERS.values(), 10)
    ]
    capture = write(tmp_path / "exports.pcap", pcap(frames))
    old = assert_same_replay(released, (capture, "--exports", *who), tmp_path)
    assert old["exports"]["records"] == len(WRITERS) * len(FLOWS)


def series(metrics):
    own = ("process_", "flowcount_build_info", "flowcount_config_last_reload_success_timestamp")
    return {
        (sample.name, *sorted(sample.labels.items())): sample.value
        for sample in metrics.samples
        if not sample.name.startswith(own)
    }


def test_the_same_series(released, start):
    flags = ("--pcap", SAMPLES / "flood.pcap", "--speed", "max", "--seed", 3)
    old, new = (series(start(*flags, program=each).played()) for each in (released, FLOWCOUNT))
    assert len(old) > 80
    assert holds(new, old)


def test_an_upgrade_keeps_the_windows(released, network, start, tmp_path):
    watched, peer = network.pair()
    flags = ("eth0", *QUICK, "--state-dir", tmp_path / "state")
    old = start(*flags, host=watched, program=released)
    peer.send("peer0", flows(range(20_000)))
    before = old.counted("eth0", 20_000)
    assert old.stop() == 0
    after = start(*flags, host=watched).metrics()
    assert after.all("distinct", window="1m") == before.all("distinct", window="1m")
    assert series(before).keys() <= series(after).keys()


def played(start, program, *flags):
    capture = ("--pcap", SAMPLES / "flood.pcap", "--speed", "max", "--seed", 3)
    daemon = start(*capture, *flags, program=program)
    daemon.played()
    return daemon


def answers(daemon, query):
    response = daemon.get(f"/who?{query}")
    assert response.status == 200, response.body
    return json.loads(response.body)


@SINCE_WHO
def test_the_same_series_and_answers_with_who(released, start, tmp_path):
    config = write(tmp_path / "config", WHO_CONFIG + b"networks: {served: [192.0.2.0/24]}")
    old, new = (played(start, each, "--config", config) for each in (released, FLOWCOUNT))
    assert old.metrics().all("top_distinct_lower")
    assert holds(series(new.metrics()), series(old.metrics()))
    for query in ("window=1m", "window=1h", "window=1h&count=half_open&by=dst_ip"):
        assert same_answers(answers(new, query), answers(old, query))


@SINCE_WHO
def test_an_upgrade_keeps_the_samples_and_the_exporters(released, network, start, tmp_path):
    watched, peer = network.pair()
    state, exporter = tmp_path / "state", "127.0.0.1"
    flags = ("eth0", "--step", "200ms", "--windows", "5m", "--collect", 2055, "--state-dir", state)
    flags += ("--config", write(tmp_path / "config", WHO_CONFIG))

    def all_answers(daemon):
        return [answers(daemon, f"interface={name}")["views"] for name in ("eth0", exporter)]

    old = start(*flags, host=watched, program=released)
    peer.send("peer0", flows(range(5_000)))
    send(watched, 2055, [described(9, FLOWS)])
    old.counted("eth0", 5_000)
    before, said = old.counted(exporter, 30), all_answers(old)
    assert all(any(view["rows"] for view in views) for views in said)
    assert old.stop() == 0

    new = start(*flags, host=watched)
    after = new.metrics()
    assert after.all("distinct", window="5m") == before.all("distinct", window="5m")
    assert series(before).keys() <= series(after).keys()
    for views, old_views in zip(all_answers(new), said, strict=True):
        assert same_answers({"views": views}, {"views": old_views})
    assert not list(state.glob("*.old"))
    # Only the saved template can decode these.
    send(watched, 2055, [message(9, data(256, map(flow, range(30, 40))), sequence=1)])
    eventually(lambda: new.metrics().distinct(exporter, window="5m"), 40)


def test_todays_top_reads_a_released_daemon(released, start):
    shown = cli("top", played(start, released).url, "--window", "1h")[0]
    assert re.search(r"\bdst_ip +87 +exact", shown)
    assert re.search(r"\bflow +~?[0-9,]{6} +±", shown)


@SINCE_WHO
def test_todays_who_asks_a_released_daemon(released, start, tmp_path):
    daemon = played(start, released, "--config", write(tmp_path / "config", WHO_CONFIG))
    for question in ((), ("--count", "half_open", "--by", "dst_ip")):
        asked = ("who", daemon.url, "--window", "1h", *question)
        assert holds(cli_json(*asked), json.loads(run(*released, *asked, "--format", "json")))
        assert "192.0.2.80" in cli(*asked)[0]


def test_todays_who_explains_a_released_daemon_without_samples(released, start):
    daemon = played(start, released)
    assert daemon.url in refusal("who", daemon.url, status=1)
