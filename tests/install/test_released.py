"""Against a wheel of each release: what it printed, served and stored still holds."""

import json
import sys

import pytest

from tests.support import FLOWCOUNT, ROOT, SAMPLES, need_tools, run
from tests.support.captures import flows
from tests.support.daemon import QUICK

RELEASES = ["10c2fdb"]
REPLAYS = [
    (SAMPLES / "flood.pcap", "--interval", "1m"),
    (*sorted(SAMPLES.glob("*.pcap")), "--keys", "flow,dst_port", "--seed", 7, "--memory", "9KiB"),
    (SAMPLES / "scan.pcap", "--decapsulate", "--since", "2026-01-01 10:02"),
]


@pytest.fixture(scope="module", params=RELEASES)
def released(request, public):
    """Its command. It has a folder of its own, and borrows this Python's dependencies."""
    need_tools("git")
    known = run("git", "-C", ROOT, "cat-file", "--batch-check", input=request.param.encode())
    if b"missing" in known:
        pytest.skip("needs the project's whole history")
    source, target = public / f"source-{request.param}", public / request.param
    source.mkdir()
    run("tar", "-x", "-C", source, input=run("git", "-C", ROOT, "archive", request.param))
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, source)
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


@pytest.mark.parametrize("flags", REPLAYS, ids=range(len(REPLAYS)))
def test_replay_saves_the_same_bytes_and_prints_the_same_fields(released, flags, tmp_path):
    old, new = (
        json.loads(run(*program, "replay", *flags, "--format", "json", "--save", tmp_path / name))
        for name, program in (("old", released), ("new", FLOWCOUNT))
    )
    assert (tmp_path / "new").read_bytes() == (tmp_path / "old").read_bytes()
    assert holds(new, old | {"version": new["version"]})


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
