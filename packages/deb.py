"""Builds a Debian package that installs with no network: its Python dependencies are inside.

Usage: python -m packages.deb FOLDER [ARCHITECTURE]
"""

import gzip
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from email.utils import format_datetime
from hashlib import md5
from importlib.metadata import Distribution, distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from flowcount.version import VERSION
from packages.manuals import write_manuals
from packages.wheels import ROOT, build_wheel, python

MACHINES = {"amd64": "x86_64", "arm64": "aarch64"}
PYTHONS = ("3.11", "3.12", "3.13", "3.14")  # debian/control says the same
TEMPLATES = Path(__file__).with_name("debian")
LIBRARY = "usr/lib/flowcount"
SCRIPTS = ("postinst", "prerm", "postrm")


def needed(requirements: Iterable[str], version: str, machine: str) -> dict[str, str]:
    """Those that apply to the target, by name. pip would judge by the Python that runs it."""
    target = {"python_version": version, "python_full_version": f"{version}.0", "extra": ""}
    return {
        canonicalize_name(each.name): f"{each.name}{each.specifier}"
        for each in map(Requirement, requirements)
        if not each.marker or each.marker.evaluate(target | {"platform_machine": machine})
    }


def _install_libraries(wheel: Path, machine: str, library: Path, scratch: Path) -> None:
    """One folder serves every Python: an extension's file is named after its version."""
    pinned: dict[str, str] = {}
    for version in PYTHONS:
        folder, installed = scratch / version, set[str]()
        wanted = {"flowcount": str(wheel)}
        while wanted:
            python(
                *("pip", "install", "--quiet", "--no-compile", "--no-deps", "--target", folder),
                *("--python-version", version, "--only-binary", ":all:"),
                *(f"--platform=manylinux{each}_{machine}" for each in ("2014", "_2_17", "_2_28")),
                *(pinned.get(name, each) for name, each in wanted.items()),
            )
            installed |= wanted.keys()
            found = list(distributions(path=[str(folder)]))
            required = needed((r for each in found for r in each.requires or ()), version, machine)
            wanted = {name: each for name, each in required.items() if name not in installed}
        pinned |= {canonicalize_name(e.name): f"{e.name}=={e.version}" for e in _bundled(folder)}
        unwanted = shutil.ignore_patterns("bin", "share", "direct_url.json")
        shutil.copytree(folder, library, dirs_exist_ok=True, ignore=unwanted)


def _bundled(library: Path) -> list[Distribution]:
    others = (each for each in distributions(path=[str(library)]) if each.name != "flowcount")
    return sorted(others, key=lambda each: each.name.lower())


def _licence_entry(library: Distribution) -> str:
    fields = library.metadata
    classified = [
        each.rpartition(" :: ")[2]
        for each in fields.get_all("Classifier") or ()
        if each.startswith("License ::")
    ]
    names = fields.get_all("License-Expression") or classified or fields.get_all("License")
    texts = [
        f"\n  /{LIBRARY}/{path}"
        for path in library.files or ()
        if re.search(r"\.dist-info/(licen[cs]e|copying|notice)", str(path), re.IGNORECASE)
    ]
    if not names or not texts:
        sys.exit(f"{library.name} does not state its licence or lacks its text: do not bundle it")
    return f"{library.name} {library.version}: {', '.join(names)}{''.join(texts)}"


def write_notices(root: Path, version: str) -> None:
    """What Debian asks of every package: copyright and changelog; and what lintian is to excuse."""
    folder = root / "usr/share/doc/flowcount"
    libraries = "\n".join(map(_licence_entry, _bundled(root / LIBRARY)))
    _put(folder / "copyright", (TEMPLATES / "copyright").read_text().format(libraries=libraries))
    date = format_datetime(
        datetime.fromtimestamp(int(os.environ.get("SOURCE_DATE_EPOCH") or time.time()), UTC)
    )
    changelog = (TEMPLATES / "changelog").read_text().format(version=version, date=date)
    (folder / "changelog.gz").write_bytes(gzip.compress(changelog.encode(), mtime=0))
    overrides = (TEMPLATES / "lintian-overrides").read_text()
    _put(root / "usr/share/lintian/overrides/flowcount", overrides)


def md5sums(root: Path) -> str:
    """For `dpkg --verify`."""
    return "".join(
        f"{md5(path.read_bytes(), usedforsecurity=False).hexdigest()}  {path.relative_to(root)}\n"
        for path in sorted(root.glob("usr/**/*"))
        if path.is_file()
    )


def _put(path: Path, text: str, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(mode)


def build_deb(architecture: str, folder: Path, source: Path = ROOT, version: str = VERSION) -> Path:
    os.umask(0o022)
    machine, package = MACHINES[architecture], folder / f"flowcount_{version}_{architecture}.deb"
    with tempfile.TemporaryDirectory() as name:
        scratch, root = Path(name), Path(name, "root")
        _install_libraries(build_wheel(machine, scratch, source), machine, root / LIBRARY, scratch)
        write_manuals(root / "usr/share")
        unit = (source / "systemd/flowcount.service").read_text()
        _put(
            root / "usr/lib/systemd/system/flowcount.service",
            unit.replace("/opt/flowcount/", "/usr/"),
        )
        (root / "etc/flowcount").mkdir(parents=True)  # postinst puts the config there
        example = (source / "config/flowcount.yaml").read_text()
        _put(root / "usr/share/flowcount/flowcount.yaml", example)
        _put(root / "usr/bin/flowcount", (TEMPLATES / "flowcount").read_text(), 0o755)
        shutil.copytree(source / "docs", root / "usr/share/doc/flowcount/docs")
        shutil.copy(source / "README.md", root / "usr/share/doc/flowcount")
        write_notices(root, version)
        size = sum(path.stat().st_size for path in root.rglob("*")) // 1024
        control = (TEMPLATES / "control").read_text()
        _put(
            root / "DEBIAN/control",
            control.format(version=version, architecture=architecture, size=size),
        )
        _put(root / "DEBIAN/md5sums", md5sums(root))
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
