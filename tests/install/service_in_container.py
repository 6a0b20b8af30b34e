"""The shipped unit under a real systemd, in a container made for it: `make test-service`.

Beside systemd, the container has only the packages that the README names.
"""

import re
import shutil

import pytest

from tests.install import debian
from tests.install.container import HISTORY, PACKAGES, booted, download_wheels
from tests.install.portable import assert_portable
from tests.support import ROOT, certificates, eventually, need_tools, run
from tests.support.captures import flows

INSTALL = "PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels /checkout/systemd/install"
DOCUMENTED = (ROOT / "docs" / "service.md").read_text().partition("### TLS and credentials")[2]
DROP_IN, ACCESS = re.findall(r"(?s)```(?:ini|yaml)\n(.*?)```", DOCUMENTED)[:2]
CONFIG = "interfaces: [eth0]\nstep: 1s\nwindows: [10m]\nsave_interval: 1s\n" + ACCESS


@pytest.fixture(params=debian.SUITES, ids="debian-{}".format)
def machine(request, network, checkout, wheel, tmp_path):
    need_tools("openssl")
    watched, peer = network.pair()
    root = tmp_path / "root"
    run("cp", "-a", debian.system(request.param, PACKAGES), root)
    run("cp", "-a", checkout, root / "checkout")
    download_wheels(root)
    shutil.copy(wheel, root)
    (root / "keys").mkdir()
    certificates.make(root / "keys", "ca")
    certificates.make(root / "keys", "server", issuer="ca")
    with booted(root, watched) as box:
        yield box, peer


def test_the_service_from_install_to_removal(machine, wheel, tmp_path):
    box, peer = machine
    box.sh("test ! -e /bin/kill; test ! -e /usr/bin/cc")
    said = box.sh(INSTALL)
    assert "flowcount is running" in said
    assert ("eth0 is counted with eBPF" in said, "libbpf" in said) == (True, False)
    assert "ebpf" in box.sh("flowcount top")
    peer.send("peer0", flows(range(100)))
    box.sh("systemctl restart flowcount")
    assert box.flows_in_history(HISTORY) == (100, 100)
    box.sh("systemctl reload flowcount")
    (built,) = tmp_path.glob("root/opt/flowcount/lib/python3*/site-packages/flowcount")
    assert_portable(shutil.copytree(built, tmp_path / "site" / "flowcount").parent)

    box.write("/etc/flowcount/flowcount.yaml", CONFIG)
    box.sh(
        "umask 077; cd /etc/flowcount; echo sesame > token; "
        "cp /keys/ca.pem .; cp /keys/server.pem cert.pem; cp /keys/server.key key.pem"
    )
    box.sh("mkdir /etc/systemd/system/flowcount.service.d")
    box.write("/etc/systemd/system/flowcount.service.d/test.conf", f"{DROP_IN}WatchdogSec=5\n")
    box.sh("mkdir /aside; mv /usr/lib/*/libbpf.so.1* /aside")
    said = box.sh(f"{INSTALL} /{wheel.name}")
    assert "Kept /etc/flowcount/flowcount.yaml" in said
    for words in ("eth0 is counted with the ring", "apt install libbpf1", "libbpf 1.x is missing"):
        assert words in said
    box.sh("mv /aside/* /usr/lib; systemctl restart flowcount")
    assert box.metrics().get("capture_up", interface="eth0", backend="ebpf") == 1

    peer.send("peer0", flows(range(300)))
    eventually(lambda: box.metrics().distinct("eth0", window="10m"), 300)
    status = box.sh(f"cat /proc/{box.property('MainPID')}/status")
    assert f"CapEff:\t{1 << 39 | 1 << 13:016x}" in status
    assert "Uid:\t0" not in status
    assert box.sh("stat --format %a /var/lib/flowcount/state") == "600\n"
    assert box.metrics().get("history_last_write_successful") is None

    box.sh("sed -i s/10m/1m,10m/ /etc/flowcount/flowcount.yaml; systemctl reload flowcount")
    eventually(lambda: box.metrics().distinct("eth0", window="1m"), 300)
    box.sh("echo 'oops: 1' >> /etc/flowcount/flowcount.yaml; ! systemctl reload flowcount")
    assert box.metrics().get("config_last_reload_successful") == 0
    box.sh("sed -i 's/oops: 1//' /etc/flowcount/flowcount.yaml; systemctl reload flowcount")

    daemon, why = box.property("MainPID"), "a change of step needs a restart"
    box.sh("sed -i 's/step: 1s/step: 2s/' /etc/flowcount/flowcount.yaml")
    box.sh("! systemctl reload flowcount")
    assert why in box.property("StatusText")
    assert (box.property("MainPID"), box.property("ActiveState")) == (daemon, "active")
    box.sh("sed -i 's/step: 2s/step: 1s/' /etc/flowcount/flowcount.yaml")
    box.sh("systemctl reload flowcount; sleep 2")
    assert box.property("StatusText") == ""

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

    daemon = box.property("MainPID")
    box.sh(f"/checkout/systemd/uninstall; test ! -e /opt/flowcount; test ! -e /proc/{daemon}")
    assert {"flowcount.yaml", "token"} <= set(box.sh("ls /etc/flowcount").split())
