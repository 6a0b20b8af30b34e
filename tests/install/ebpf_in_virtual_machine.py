"""The eBPF tests on Debian's kernels, whose verifiers are stricter: `make test-kernel`.

The guest has no disk and no network. Its files are an initramfs in two parts: a small Debian, which
is kept under build/, and the working tree as it is now.
"""

import lzma
import platform
import re
import shutil
import subprocess
import sys
import tomllib
from typing import NamedTuple

import pytest

from packages.wheels import build_wheel
from tests.install import debian
from tests.support import ROOT, need_tools, run


class Machine(NamedTuple):
    name: str  # as uname, qemu and pip have it
    board: tuple[str, ...]
    console: str


MACHINES = {  # by Debian's name
    "amd64": Machine("x86_64", ("-machine", "q35", "-cpu", "Nehalem"), "ttyS0"),
    "arm64": Machine("aarch64", ("-machine", "virt", "-cpu", "cortex-a72"), "ttyAMA0"),
}
KERNELS = [(12, "amd64", "6.1"), (13, "amd64", "6.12"), (12, "arm64", "6.1")]
USERLAND, PYTHON = 12, "3.11"
PACKAGES = ["busybox-static", "iproute2", "libbpf1", "libpcap0.8", "python3", "util-linux"]
MODULES = ["veth", "tun"]
INIT = """#!/bin/busybox sh
export PATH=/usr/sbin:/usr/bin:/sbin:/bin PYTHONPATH=/wheels
export CI=true PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
busybox mkdir -p /proc /sys /dev /run /tmp /var
busybox ln -s /run /var/run
busybox mount -t proc proc /proc
busybox mount -t sysfs sysfs /sys
busybox mount -t devtmpfs devtmpfs /dev
busybox mount -t tmpfs tmpfs /run
for module in /modules/*; do busybox insmod $module; done
cd /checkout
python3 -m pytest -q --color=no --tb=short -k 'ebpf or xdp' tests/native/test_table.py
echo "pytest gave $? on Linux $(busybox uname -r)"
busybox reboot -f
"""


def pack(folder):
    """The kernel unpacks archives that lie end to end."""
    names = "\0".join(sorted(str(path.relative_to(folder)) for path in folder.rglob("*")))
    return run("cpio", "--create", "--null", "--format=newc", input=names.encode(), cwd=folder)


def compile_python(folder):
    """Or the emulated CPU would, at every boot."""
    subprocess.run([sys.executable, "-m", "compileall", "-qq", folder], check=False)


def kernel(version, architecture, scratch):
    def fetch(folder):
        archive, files = debian.Archive(version, architecture, scratch / "apt"), scratch / "files"
        latest = archive.dependencies(f"linux-image-cloud-{architecture}")
        archive.unpack(latest, files, alone=True)
        shutil.copy(next(files.glob("boot/vmlinuz-*")), folder / "vmlinuz")
        (folder / "modules").mkdir()
        for name in MODULES:
            (module,) = files.rglob(f"{name}.ko*")
            with (lzma.open if module.suffix == ".xz" else open)(module, "rb") as file:
                (folder / "modules" / f"{name}.ko").write_bytes(file.read())
        shutil.rmtree(scratch)

    return debian.cached(f"kernel-{version}-{architecture}", MODULES, fetch)


def userland(architecture, scratch):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wheels = [*project["dependencies"], "hypothesis", "pytest"]

    def fetch(folder):
        files, machine = scratch / "files", MACHINES[architecture].name
        debian.Archive(USERLAND, architecture, scratch / "apt").unpack(PACKAGES, files)
        run(
            *(sys.executable, "-m", "pip", "install", "--target", files / "wheels"),
            *("--python-version", PYTHON, "--only-binary", ":all:"),
            *(f"--platform=manylinux{glibc}_{machine}" for glibc in ("2014", "_2_28")),
            *wheels,
        )
        for unused in ("doc", "locale", "man"):
            shutil.rmtree(files / "usr/share" / unused, ignore_errors=True)
        compile_python(files / f"usr/lib/python{PYTHON}")
        (folder / "initramfs").write_bytes(pack(files))
        shutil.rmtree(scratch)

    return debian.cached(f"guest-{architecture}", (USERLAND, PACKAGES, wheels), fetch) / "initramfs"


def working_tree(modules, folder, machine):
    for name in ("flowcount", "tests", "pcaps"):
        shutil.copytree(ROOT / name, folder / "checkout" / name)
    shutil.copy(ROOT / "pyproject.toml", folder / "checkout")
    if machine != platform.machine():
        shutil.unpack_archive(build_wheel(machine, folder.parent), folder / "checkout", "zip")
    compile_python(folder)
    shutil.copytree(modules, folder / "modules")
    (folder / "init").write_text(INIT)
    (folder / "init").chmod(0o755)
    return pack(folder)


@pytest.mark.parametrize(
    ("version", "architecture", "linux"),
    [pytest.param(*each, id="debian-{}-{}".format(*each)) for each in KERNELS],
)
def test_the_program_loads_and_counts(version, architecture, linux, tmp_path):
    machine = MACHINES[architecture]
    qemu = f"qemu-system-{machine.name}"
    need_tools(qemu, "cpio", "dpkg-deb")
    boot, initramfs = kernel(version, architecture, tmp_path / "kernel"), tmp_path / "initramfs"
    shutil.copy(userland(architecture, tmp_path / "userland"), initramfs)
    with initramfs.open("ab") as file:
        file.write(working_tree(boot / "modules", tmp_path / "tree", machine.name))
    guest = subprocess.run(
        [
            *(qemu, *machine.board, "-accel", "tcg", "-m", "1536", "-no-reboot"),
            *("-nodefaults", "-display", "none", "-serial", "stdio"),
            *("-kernel", boot / "vmlinuz", "-initrd", initramfs),
            *("-append", f"console={machine.console} quiet panic=-1"),
        ],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        timeout=1200,
    )
    initramfs.unlink()
    console = guest.stdout.decode(errors="replace").replace("\r", "")
    print(f"\n{console}")
    assert re.findall(r"pytest gave (\d+) on Linux (\d+\.\d+)", console) == [("0", linux)]
