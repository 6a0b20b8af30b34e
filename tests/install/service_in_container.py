"""The shipped unit under a real systemd, in a container made for it: `make test-service`."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support import ROOT, eventually, need_tools, run
from tests.support.captures import flows
from tests.support.daemon import Metrics

IMAGE = ROOT / "build" / "debian"
PACKAGES = "systemd,dbus,python3,python3-venv,libbpf1,libpcap0.8,procps"
CONFIG = """
interfaces: [eth0]
step: 1s
windows: [10m]
save_interval: 1s
auth: {bearer_token_file: $CREDENTIALS_DIRECTORY/token}
"""
FETCH = """
from urllib.request import Request, urlopen
request = Request("http://127.0.0.1:10090/metrics", None, {"Authorization": "Bearer sesame"})
print(urlopen(request).read().decode())
"""


def debian_image():
    if not (IMAGE / "usr/bin/pkill").exists():
        targets = run("apt-get", "indextargets", "--format", "$(RELEASE) $(REPO_URI)").decode()
        suite, mirror = next(
            line.split() for line in targets.splitlines() if "-" not in line.split()[0]
        )
        shutil.rmtree(IMAGE, ignore_errors=True)
        run("debootstrap", "--variant=minbase", f"--include={PACKAGES}", suite, IMAGE, mirror)
    return IMAGE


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

    def metrics(self):
        return Metrics(run(*self._enter, "python3", "-c", FETCH).decode())

    def property(self, name):
        return self.sh(f"systemctl show --value --property {name} flowcount").strip()


@pytest.fixture
def booted(network, checkout, wheel, tmp_path):
    need_tools("debootstrap", "systemd-nspawn", "nsenter")
    watched, peer = network.pair()
    root = tmp_path / "root"
    run("cp", "-a", debian_image(), root)
    run("cp", "-a", checkout, root / "checkout")
    run(
        sys.executable, "-m", "pip", "download", "--dest", root / "wheels", wheel
    )  # it has no network
    with ExitStack() as cleanup, (tmp_path / "console").open("w") as console:
        cgroups = list(own_cgroups(cleanup))
        nspawn = subprocess.Popen(
            [
                *("systemd-nspawn", "--boot", "--directory", root, "--register=no", "--keep-unit"),
                *("--capability=CAP_BPF", "--system-call-filter=bpf", "--link-journal=no"),
                f"--network-namespace-path=/run/netns/{watched.name}",
            ],
            stdin=subprocess.DEVNULL,
            stdout=console,
            stderr=console,
            preexec_fn=lambda: [tasks.write_text(str(os.getpid())) for tasks in cgroups],
        )
        cleanup.callback(nspawn.wait, 90)
        cleanup.callback(nspawn.send_signal, signal.SIGTERM)
        yield Container(nspawn), peer
    shutil.rmtree(root)


def test_the_service_from_install_to_removal(booted, wheel):
    box, peer = booted
    install = (
        f"PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels /checkout/systemd/install /wheels/{wheel.name}"
    )
    assert "flowcount is running" in box.sh(install)
    assert box.metrics().get("capture_up", interface="eth0", backend="ebpf") == 1
    assert "eth0" in box.sh("flowcount top")

    box.sh(f"printf '{CONFIG}' > /etc/flowcount/flowcount.yaml")
    box.sh("umask 077; echo sesame > /etc/flowcount/token")
    box.sh("mkdir /etc/systemd/system/flowcount.service.d")
    drop_in = "[Service]\\nWatchdogSec=5\\nLoadCredential=token:/etc/flowcount/token\\n"
    box.sh(f"printf '{drop_in}' > /etc/systemd/system/flowcount.service.d/test.conf")
    assert "Kept /etc/flowcount/flowcount.yaml" in box.sh(install)
    peer.send("peer0", flows(range(300)))
    eventually(lambda: box.metrics().distinct("eth0", window="10m"), 300)
    status = box.sh(f"cat /proc/{box.property('MainPID')}/status")
    assert f"CapEff:\t{1 << 39 | 1 << 13:016x}" in status
    assert "Uid:\t0" not in status
    assert box.sh("stat --format %a /var/lib/flowcount/state") == "600\n"

    box.sh("sed -i s/10m/1m,10m/ /etc/flowcount/flowcount.yaml; systemctl reload flowcount")
    eventually(lambda: box.metrics().distinct("eth0", window="1m"), 300)
    box.sh("echo 'oops: 1' >> /etc/flowcount/flowcount.yaml; ! systemctl reload flowcount")
    assert box.metrics().get("config_last_reload_successful") == 0
    box.sh("sed -i 's/oops: 1//' /etc/flowcount/flowcount.yaml; sleep 2")

    box.sh(f"kill -STOP {box.property('MainPID')}")
    eventually(
        lambda: (box.property("NRestarts"), box.property("ActiveState")), ("1", "active"), 150
    )
    assert box.metrics().distinct("eth0", window="10m") == 300
    journal = box.sh("journalctl --unit flowcount --output cat")
    assert "Watchdog timeout" in journal
    assert "not reloaded" in box.sh("journalctl --unit flowcount --priority err --output cat")

    exposure = float(
        re.search(r"exposure level.*: ([0-9.]+)", box.sh("systemd-analyze security flowcount"))[1]
    )
    assert exposure <= 2.0

    box.sh("/checkout/systemd/uninstall; test ! -e /opt/flowcount; ! pgrep flowcount")
    assert box.sh("ls /etc/flowcount").split() == ["flowcount.yaml", "token"]
