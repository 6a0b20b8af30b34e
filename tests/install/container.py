"""A Debian container under a real systemd, with no network but a test link."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tomllib
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support import ROOT, eventually, need_tools, run
from tests.support.daemon import Metrics

NAMED = re.search(r"`apt install (make [^`]*)`", (ROOT / "README.md").read_text())[1].split()
PACKAGES = ["systemd", "dbus", *NAMED]
CONFIG = "/etc/flowcount/flowcount.yaml"
HISTORY = "/var/lib/private/flowcount/history"
_DOCUMENTED = re.search(r"(?m)^history: true.*", (ROOT / "docs/install.md").read_text())[0]
SWITCH_ON_HISTORY = f"echo '{_DOCUMENTED}' >> {CONFIG}; systemctl reload flowcount"
FETCH = """
import sys
from flowcount.client import Client
client = Client(bearer_token_file="/etc/flowcount/token", ca_file="/etc/flowcount/ca.pem")
sys.stdout.buffer.write(client.get("https://127.0.0.1:10090", "/metrics"))
"""


def download_wheels(root):
    """All that the installer asks pip for, to suit the container's Python. It has no network."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = project["build-system"]["requires"] + project["project"]["dependencies"]
    version = (root / "usr/bin/python3").readlink().name.removeprefix("python")
    suited = ("--python-version", version, "--only-binary", ":all:")
    run(sys.executable, "-m", "pip", "download", *suited, "--dest", root / "wheels", *wanted)


def own_cgroups(cleanup):
    """nspawn's --keep-unit takes over its cgroups, so it gets new ones. Gives their task lists."""
    mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
    roots = [
        path
        for _, path, kind, options, *_ in mounts
        if kind == "cgroup2" or "name=systemd" in options
    ]
    for root in roots:
        group = Path(root) / f"flowcount-test-{os.getpid()}"
        group.mkdir()
        cleanup.callback(run, "find", group, "-depth", "-type", "d", "-delete")
        yield group / "cgroup.procs"


class Container:
    def __init__(self, nspawn):
        def inits():
            children = Path(f"/proc/{nspawn.pid}/task/{nspawn.pid}/children").read_text().split()
            return [
                pid for pid in children if Path(f"/proc/{pid}/root/run/systemd/private").exists()
            ]

        eventually(lambda: len(inits()), 1, seconds=60)
        self._enter = [
            "nsenter",
            "--all",
            "--target",
            inits()[0],
            "env",
            "-i",
            "PATH=/usr/sbin:/usr/bin:/usr/local/bin",
        ]

    def sh(self, script):
        return run(*self._enter, "sh", "-ec", script).decode()

    def write(self, path, text):
        run(*self._enter, "tee", path, input=text.encode())

    def metrics(self):
        return Metrics(run(*self._enter, "/opt/flowcount/bin/python", "-c", FETCH).decode())

    def json(self, arguments):
        return json.loads(self.sh(f"flowcount {arguments} --format json"))

    def flows_in_history(self, source=""):
        """With the folder as its source, it counts only what is on disk."""
        report = self.json(f"history {source} --interface eth0")
        return report["distinct"]["flow"]["estimate"], report["packets"]

    def property(self, name):
        return self.sh(f"systemctl show --value --property {name} flowcount").strip()


@contextmanager
def booted(root, host):
    need_tools("systemd-nspawn", "nsenter")
    with ExitStack() as cleanup, (root.parent / "console").open("w") as console:
        cgroups = list(own_cgroups(cleanup))
        nspawn = subprocess.Popen(
            [
                *("systemd-nspawn", "--boot", "--directory", root, "--register=no", "--keep-unit"),
                *("--capability=CAP_BPF", "--system-call-filter=bpf", "--link-journal=no"),
                f"--network-namespace-path=/run/netns/{host.name}",
            ],
            stdin=subprocess.DEVNULL,
            stdout=console,
            stderr=console,
            preexec_fn=lambda: [tasks.write_text(str(os.getpid())) for tasks in cgroups],
        )
        cleanup.callback(nspawn.wait, 90)
        cleanup.callback(nspawn.send_signal, signal.SIGTERM)
        yield Container(nspawn)
    shutil.rmtree(root)
