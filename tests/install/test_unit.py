"""The shipped unit, as far as it can be tried without a running systemd."""

import os
import re
import socket
import subprocess
import tempfile

import pytest

from flowcount.daemon.systemd import report_reload
from tests.support import FLOWCOUNT, ROOT, SAMPLES, eventually, need_tools, refusal, run

UNIT = (ROOT / "systemd" / "flowcount.service").read_text()


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    need_tools("systemd-analyze")
    unit = tmp_path / "flowcount.service"
    unit.write_text(UNIT.replace("/opt/flowcount/bin/flowcount", "/bin/true"))
    run("systemd-analyze", "verify", "--recursive-errors=no", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


@pytest.fixture
def runtime_directory(monkeypatch):
    """Not under pytest's own folder, since a socket's path must be short."""
    assert "\nRuntimeDirectory=" in UNIT
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("RUNTIME_DIRECTORY", folder)
        yield folder


def exec_reload(daemon):
    (line,) = re.findall(r"(?m)^ExecReload=\S+ (.*)", UNIT)
    arguments = line.replace("${MAINPID}", str(daemon.process.pid)).split()
    done = subprocess.run([*FLOWCOUNT, *arguments], capture_output=True, text=True, timeout=60)
    return done.returncode, done.stderr


def test_a_refused_reload_fails_and_says_why(runtime_directory, start, tmp_path):
    config = tmp_path / "flowcount.yaml"
    config.write_text("step: 10s")
    daemon = start("--config", config, "--pcap", SAMPLES / "scan.pcap")
    daemon.reload()  # nobody waits for the answer to a plain SIGHUP
    for text, why in (
        ("step: 20s", "the old config stays: a change of step needs a restart"),
        ("oops: 1", "flowcount.yaml:1: unknown key 'oops'"),
    ):
        config.write_text(text)
        status, said = exec_reload(daemon)
        assert (status, said.count("\n")) == (1, 1)
        assert why in said
    config.write_text("step: 10s")
    assert exec_reload(daemon) == (0, "")
    eventually(lambda: daemon.metrics().get("config_last_reload_successful"), 1)


def test_the_status_is_one_line_that_lasts_until_a_reload_succeeds(runtime_directory, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", path := os.path.join(runtime_directory, "notify"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(path)
        manager.settimeout(20)
        report_reload("one\nSTOPPING=1 " + "\U0001f600" * 5000)
        status = manager.recv(1 << 16)
        assert status.startswith(b"STATUS=not reloaded, and the old config stays: one\\nSTOP")
        assert len(status) < 4096
        report_reload(None)
        assert manager.recv(1 << 16) == b"STATUS="


def test_a_reload_outside_the_unit(monkeypatch):
    monkeypatch.delenv("RUNTIME_DIRECTORY", raising=False)
    assert "send SIGHUP" in refusal("run", "--reload", os.getpid(), status=2)


def test_a_reload_of_no_process(runtime_directory):
    assert "is gone" in refusal("run", "--reload", 1 << 30, status=1)  # above any process id
