"""Installed away from the checkout, with the system's Python, and run by a user who is not root."""

import json
import subprocess
from pathlib import Path

import pytest

from flowcount.cli.example import FILES
from tests.support import FLOWCOUNT, ROOT, SAMPLE_COUNTS, SAMPLES, counts_in, run
from tests.support.captures import flows
from tests.support.daemon import QUICK

SYSTEM_PYTHON = "/usr/bin/python3"  # another may lie in a home that others cannot enter
AS_THE_SERVICE = [
    *("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"),
    *(f"--{kind}=-all,+net_raw,+bpf" for kind in ("inh-caps", "ambient-caps", "bounding-set")),
]


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, public):
    check = [SYSTEM_PYTHON, "-c", "import ensurepip, tomllib"]
    if not Path(SYSTEM_PYTHON).exists() or subprocess.run(check).returncode:
        pytest.skip(f"needs {SYSTEM_PYTHON}, 3.11 or later, with venv")
    venv = public / request.param
    source = request.getfixturevalue("wheel" if request.param == "wheel" else "checkout")
    run(SYSTEM_PYTHON, "-m", "venv", venv, umask=0o022)
    pip = (venv / "bin/pip", "install", "--no-compile")
    run(*pip, source if request.param == "wheel" else f"git+file://{source}", umask=0o022)
    return venv / "bin/flowcount"


def test_one_wheel_serves_every_python(wheel):
    assert "-cp311-abi3-" in wheel.name


def test_replay(installed):
    replay = (installed, "replay", SAMPLES / "scan.pcap", "--format")
    assert counts_in(json.loads(run(*replay, "json", cwd="/"))) == SAMPLE_COUNTS["scan.pcap"]
    assert b".band" in run(*replay, "html", cwd="/")
    assert b"203.0.113.66" in run(installed, "who", SAMPLES / "scan.pcap", cwd="/")


def test_examples_are_the_projects_files(installed):
    for name, path in FILES.items():
        for program in ([installed], FLOWCOUNT):
            assert run(*program, "example", name, cwd="/") == (ROOT / path).read_bytes()


def test_ebpf_with_two_capabilities(installed, network, start):
    watched, peer = network.pair()
    program = [*AS_THE_SERVICE, installed]
    daemon = start(
        "eth0", *QUICK, "--backend", "ebpf", host=watched, program=program, capabilities=()
    )
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    assert "Uid:\t65534\t65534" in status
    assert f"CapEff:\t{1 << 39 | 1 << 13:016x}" in status
    peer.send("peer0", flows(range(77)))
    assert daemon.counted("eth0", 77).distinct("eth0") == 77
