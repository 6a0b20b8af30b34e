"""The aarch64 wheel, with Debian's Python for arm64, under qemu-user: `make test-arm`."""

import os
import shutil

from packages.wheels import build_wheel
from tests.install.ebpf_in_virtual_machine import userland
from tests.support import FLOWCOUNT, ROOT, SAMPLES, need_tools, run

IN_PROCESS = "extension or file_reader or repeat or decoder"


def test_the_packet_table_and_a_replay_on_aarch64(tmp_path):
    need_tools("qemu-aarch64", "cpio", "dpkg-deb")
    system, work = tmp_path / "system", tmp_path / "work"
    system.mkdir()
    with userland("arm64", tmp_path / "userland").open("rb") as archive:
        run("cpio", "--extract", "--make-directories", stdin=archive, cwd=system)
    shutil.unpack_archive(build_wheel("aarch64", tmp_path), work, "zip")
    for name in ("tests", "pcaps"):
        shutil.copytree(ROOT / name, work / name)
    python = ["qemu-aarch64", "-L", system, system / "usr/bin/python3.11", "-m"]
    environment = {"PYTHONPATH": f"{work}:{system}/wheels", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    options = {"cwd": work, "env": os.environ | environment}
    assert b" passed" in run(
        *python, "pytest", "-k", IN_PROCESS, "tests/native", "tests/capture/exports", **options
    )

    replay = ("replay", *SAMPLES.glob("*.pcap"), "--who", "--interval=1m", "--format=csv", "--save")
    assert run(*python, "flowcount", *replay, tmp_path / "arm", **options) == run(
        *FLOWCOUNT, *replay, tmp_path / "here"
    )
    assert (tmp_path / "arm").read_bytes() == (tmp_path / "here").read_bytes()
