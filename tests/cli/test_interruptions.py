"""Ctrl-C, closed pipes and full disks."""

import signal
import subprocess
import sys

import pytest

import flowcount
from flowcount.audit.replay import replay_layout, run_replay
from flowcount.audit.timeline import Spool
from flowcount.cli.progress import TerminalWatcher
from flowcount.sketch.selection import EVERYTHING
from tests.support import FLOWCOUNT, SAMPLES, cli, need_tools, refusal

ORDINARY = SAMPLES / "ordinary.pcap"
INTERRUPTED_AT_AN_IMPORT = """
import runpy, signal, sys
def interrupt(event, arguments):
    if event == "import" and arguments[0] == module:
        signal.raise_signal(signal.SIGINT)
module = sys.argv.pop(1)
sys.addaudithook(interrupt)
runpy.run_module("flowcount", run_name="__main__")
"""


@pytest.mark.parametrize("module", ["argparse", "flowcount.errors", "flowcount.sketch.mincount"])
def test_ctrl_c_during_start_up(module):
    command = [sys.executable, "-c", INTERRUPTED_AT_AN_IMPORT, module, "replay", ORDINARY]
    done = subprocess.run(command, capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


def test_ctrl_c_while_a_timeline_is_summed_up(monkeypatch):
    monkeypatch.setattr(Spool, "finish", lambda _: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt), TerminalWatcher() as watcher:
        run_replay([str(ORDINARY)], replay_layout(None, 8, 8, "flow", 0), EVERYTHING, watcher, "1s")


def test_ctrl_c_never_replaces_a_saved_sketch(tmp_path):
    saved = tmp_path / "week"
    cli("replay", SAMPLES / "scan.pcap", "--save", saved)
    before, pipes = (
        saved.read_bytes(),
        dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
    )
    with subprocess.Popen([*FLOWCOUNT, "replay", "-", "--save", saved], **pipes) as process:
        process.stdin.write(ORDINARY.read_bytes())  # larger than a pipe, so it is reading by now
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        process.wait(20)
        assert b"week.partial" in process.stderr.read()
    assert saved.read_bytes() == before
    assert flowcount.load(tmp_path / "week.partial").packets > 0


def test_a_failed_save_is_heard_though_nobody_reads_the_result(tmp_path):
    need_tools("prlimit")
    small_files = ["prlimit", "--fsize=2000", "env", "PYTHONDONTWRITEBYTECODE=1"]
    command = [*small_files, *FLOWCOUNT, "replay", ORDINARY, "--save", tmp_path / "x"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (b"cannot save" in process.stderr.read(), process.wait()) == (True, 1)


def test_closed_outputs():
    said = refusal("replay", ORDINARY, prefix=["sh", "-c", '"$@" >&-', "sh"], status=1)
    assert "standard output is closed" in said
    out, _ = cli("replay", SAMPLES, prefix=["sh", "-c", '"$@" 2>&-', "sh"])
    assert ("packets" in out, "flowcount: note" in out) == (True, False)
