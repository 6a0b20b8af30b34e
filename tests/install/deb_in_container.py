"""The Debian package under a real systemd, with no network: `make test-service`."""

import os
import shutil
import sys

import pytest

from packages.deb import build_deb
from tests.install import debian
from tests.install.container import (
    CONFIG,
    HISTORY,
    PACKAGES,
    SWITCH_ON_HISTORY,
    booted,
    download_wheels,
)
from tests.install.test_released import RELEASES, build
from tests.support import ROOT, eventually, run
from tests.support.captures import flows

APT = "DEBIAN_FRONTEND=noninteractive PATH=$PATH:/sbin:/bin apt-get --yes --no-install-recommends"
OWN_SETTINGS = "interfaces: [eth0]\nstep: 1s\nwindows: [1h]\n"


@pytest.fixture(scope="module")
def packages(checkout, public):
    """This version; a later one, with another example config; and 0.2.0, as it built itself."""
    architecture = run("dpkg", "--print-architecture").decode().strip()
    first = build_deb(architecture, public / "debs", checkout)
    run("dpkg-deb", "--raw-extract", first, public / "later")
    run("sed", "-i", "/^Version/s/$/+1/", public / "later/DEBIAN/control")
    run("sed", "-i", "1i# later", public / "later/usr/share/flowcount/flowcount.yaml")
    run("dpkg-deb", "-Znone", "--build", public / "later", public / "debs/later.deb")
    (old := public / "released-deb").mkdir()
    build(old, RELEASES[1])
    modules = {"PYTHONPATH": f"{old / RELEASES[1]}:{old}/source-{RELEASES[1]}"}
    run(sys.executable, "-Pm", "packages.deb", old, env=os.environ | modules)
    shutil.move(old / f"flowcount_0.2.0_{architecture}.deb", public / "debs/released.deb")
    return first.parent


@pytest.fixture(params=debian.SUITES, ids="debian-{}".format)
def machine(request, network, packages, tmp_path):
    watched, peer = network.pair()
    root = tmp_path / "root"
    run("cp", "-a", debian.system(request.param, PACKAGES), root)
    shutil.copytree(packages, root / "debs")
    (root / "release").mkdir()
    run("tar", "-x", "-C", root / "release", input=run("git", "-C", ROOT, "archive", RELEASES[0]))
    download_wheels(root)
    with booted(root, watched) as box:
        yield box, peer


def flows_on(box):
    rows = map(str.split, box.sh("flowcount top --window 1h").splitlines())
    return next((row[4] for row in rows if row[0] == "eth0" and row[3] == "flow"), None)


def assert_purged(box):
    box.sh(f"{APT} purge flowcount")
    assert not box.sh("find /etc /usr /var/lib /opt -name '*flowcount*' -not -path '*/apt/*'")


def test_install_upgrade_remove_and_purge(machine):
    box, peer = machine
    box.sh(f"{APT} install /debs/flowcount_*.deb")
    assert (box.property("ActiveState"), box.property("UnitFileState")) == ("active", "enabled")
    assert "ebpf" in box.sh("flowcount top")
    box.sh(f"flowcount example config | cmp - {CONFIG}; systemctl reload flowcount")
    box.sh("gzip < /release/pcaps/scan.pcap | flowcount replay - --format html | grep 203.0.113.66")
    box.sh("cd /usr/share; ls man/man1/flowcount.1.gz zsh/*/_flowcount fish/*/flowcount.fish")
    peer.send("peer0", flows(range(300)))
    eventually(lambda: flows_on(box), "300")
    assert box.flows_in_history() == (300, 300)

    daemon = box.property("MainPID")
    box.sh(f"echo '# mine' >> {CONFIG}; {APT} install /debs/later.deb; grep mine {CONFIG}")
    assert (flows_on(box), box.property("MainPID") != daemon) == ("300", True)
    assert box.flows_in_history(HISTORY) == (300, 300)
    assert set(box.sh(f"stat --format %a {HISTORY}/*").split()) == {"600"}

    box.sh(f"{APT} remove flowcount; test ! -e /usr/lib/flowcount")
    assert box.property("ActiveState") == "inactive"
    box.sh(f"{APT} install /debs/later.deb; grep mine {CONFIG}")
    assert flows_on(box) == "300"
    assert box.flows_in_history() == (300, 300)
    assert_purged(box)


def test_an_upgrade_keeps_the_samples_and_leaves_the_history_off(machine):
    """The config is the unedited example of 0.2.0, which dpkg would replace without a word."""
    box, peer = machine
    box.sh(f"{APT} install /debs/released.deb")
    peer.send("peer0", flows(range(300)))
    eventually(lambda: flows_on(box), "300")

    def kept():
        views = box.json("who --window 1h --interface eth0 --count flow --by src_ip")["views"]
        return (
            box.sh(f"cat {CONFIG}"),
            flows_on(box),
            views[0]["total"],
            views[0]["rows"][0]["src_ip"],
        )

    before = kept()
    assert "history: true" in box.sh(f"{APT} install /debs/flowcount_*.deb")
    assert kept() == before
    box.sh(f"systemctl restart flowcount; test ! -e {HISTORY}")
    assert "history: true" in box.sh("! flowcount history 2>&1")

    box.sh(SWITCH_ON_HISTORY)
    peer.send("peer0", flows(range(300, 500)))
    box.sh("systemctl restart flowcount")
    peer.send("peer0", flows(range(400, 600)))
    assert "history" not in box.sh(f"{APT} install /debs/later.deb")
    assert (box.flows_in_history(HISTORY), flows_on(box)) == ((300, 400), "600")
    assert_purged(box)


def test_taking_over_from_the_first_releases_installer(machine):
    box, peer = machine
    box.sh("mkdir /etc/flowcount")
    box.write(CONFIG, OWN_SETTINGS)
    box.sh("PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels /release/systemd/install")
    peer.send("peer0", flows(range(300)))
    eventually(lambda: flows_on(box), "300")
    assert "took over" in box.sh(f"{APT} install /debs/flowcount_*.deb")
    assert (box.sh(f"cat {CONFIG}"), flows_on(box)) == (OWN_SETTINGS, "300")
    assert "/usr/bin/flowcount" in box.sh(f"cat /proc/{box.property('MainPID')}/cmdline")
    assert box.property("UnitFileState") == "enabled"
    box.sh("test ! -e /opt/flowcount; test ! -L /usr/local/bin/flowcount")
    box.sh(f"systemctl restart flowcount; test ! -e {HISTORY}")
