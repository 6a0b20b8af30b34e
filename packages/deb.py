"""Builds a Debian package that installs with no network: its Python dependencies are inside.

Usage: python -m packages.deb FOLDER [ARCHITECTURE]
"""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import distributions
from pathlib import Path

from flowcount.version import VERSION
from packages.manuals import write_manuals
from packages.wheels import ROOT, build_wheel, python

MACHINES = {"amd64": "x86_64", "arm64": "aarch64"}
PYTHONS = ("3.11", "3.12", "3.13", "3.14")  # debian/control says the same
TEMPLATES = Path(__file__).with_name("debian")
SCRIPTS = ("preinst", "postinst", "prerm", "postrm")


def _install_libraries(wheel: Path, machine: str, library: Path, scratch: Path) -> None:
    """One folder serves every Python: an extension's file is named after its version."""
    wanted: list[object] = [wheel]
    for version in PYTHONS:
        python(
            *("pip", "install", "--quiet", "--no-compile", "--target", scratch / version),
            *("--python-version", version, "--only-binary", ":all:"),
            *(f"--platform=manylinux{glibc}_{machine}" for glibc in ("2014", "_2_17", "_2_28")),
            *(each for each in wanted if version < "3.14" or "backports" not in str(each)),
        )
        installed = distributions(path=[str(scratch / PYTHONS[0])])
        wanted = [
            "--no-deps",
            *(f"{e.name}=={e.version}" for e in installed if e.name != "flowcount"),
        ]
        unwanted = shutil.ignore_patterns("bin", "share", "direct_url.json")
        shutil.copytree(scratch / version, library, dirs_exist_ok=True, ignore=unwanted)


def _put(path: Path, text: str, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(mode)


def build_deb(architecture: str, folder: Path, source: Path = ROOT, version: str = VERSION) -> Path:
    os.umask(0o022)
    machine, package = MACHINES[architecture], folder / f"flowcount_{version}_{architecture}.deb"
    with tempfile.TemporaryDirectory() as name:
        scratch, root = Path(name), Path(name, "root")
        _install_libraries(
            build_wheel(machine, scratch, source), machine, root / "usr/lib/flowcount", scratch
        )
        write_manuals(root / "usr/share")
        unit = (source / "systemd/flowcount.service").read_text()
        _put(
            root / "usr/lib/systemd/system/flowcount.service",
            unit.replace("/opt/flowcount/", "/usr/"),
        )
        _put(root / "etc/flowcount/flowcount.yaml", (source / "config/flowcount.yaml").read_text())
        _put(root / "usr/bin/flowcount", (TEMPLATES / "flowcount").read_text(), 0o755)
        shutil.copytree(source / "docs", root / "usr/share/doc/flowcount/docs")
        shutil.copy(source / "README.md", root / "usr/share/doc/flowcount")
        size = sum(path.stat().st_size for path in root.rglob("*")) // 1024
        control = (TEMPLATES / "control").read_text()
        _put(
            root / "DEBIAN/control",
            control.format(version=version, architecture=architecture, size=size),
        )
        _put(root / "DEBIAN/conffiles", "/etc/flowcount/flowcount.yaml\n")
        for script in SCRIPTS:
            _put(root / "DEBIAN" / script, (TEMPLATES / script).read_text(), 0o755)
        subprocess.run(["chmod", "-R", "u+w,go-w,a+rX", root], check=True)
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(
            ["dpkg-deb", "--root-owner-group", "-Zxz", "-z3", "--build", root, package], check=True
        )
    return package


if __name__ == "__main__":
    if not shutil.which("dpkg-deb"):
        sys.exit("this needs dpkg-deb: build it on Debian or Ubuntu")
    own = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
    if (wanted := "".join(sys.argv[2:]) or own) not in MACHINES:
        sys.exit(f"there is no package for {wanted}: choose from {', '.join(MACHINES)}")
    build_deb(wanted, Path(sys.argv[1]))
