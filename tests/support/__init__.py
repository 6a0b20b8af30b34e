"""What the tests share."""

import json
import os
import shutil
import subprocess
import sys
import time
from ctypes.util import find_library
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "pcaps"
FIXTURES = ROOT / "tests" / "fixtures"
SAMPLE_COUNTS = json.loads((SAMPLES / "counts.json").read_text())
FLOWCOUNT = [sys.executable, "-m", "flowcount"]
KEYS = ("flow", "conversation", "src_ip", "dst_ip", "dst_port")


NEEDS_LIBPCAP = pytest.mark.skipif(not find_library("pcap"), reason="needs libpcap")


def need_root():
    if os.geteuid() != 0:
        pytest.skip("needs root, to make network namespaces and load eBPF")


def need_tools(*names):
    for name in names:
        if not shutil.which(name):
            pytest.skip(f"needs {name}")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=300, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-3000:]
    return done.stdout


def cli(*arguments, status=0, stdin=b"", prefix=()):
    """Run the real command. Returns stdout and stderr."""
    command = [*prefix, *FLOWCOUNT, *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, timeout=60)
    out, err = done.stdout.decode(), done.stderr.decode()
    assert "Traceback" not in err, err
    assert done.returncode == status, err
    return out, err


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--format", "json", **options)[0])


def refusal(*arguments, status, **options):
    """The one line that a failing command prints."""
    out, err = cli(*arguments, status=status, **options)
    assert not out
    assert err.count("\n") == 1, err
    return err


def counts_in(document):
    estimates = {key: fields["estimate"] for key, fields in document["distinct"].items()}
    return {"packets": document["packets"], **estimates}


def eventually(probe, expected=True, seconds=20):
    deadline = time.monotonic() + seconds
    while (found := probe()) != expected and time.monotonic() < deadline:
        time.sleep(0.05)
    assert found == expected
