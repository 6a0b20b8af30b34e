"""Debian systems and packages from the mirror that this machine's apt uses, kept under build/."""

import shutil
import subprocess
from hashlib import sha256

from tests.support import ROOT, need_tools, run

SUITES = {12: "bookworm", 13: "trixie"}


def cached(name, recipe, make):
    """The folder that `make` fills. It is made anew if the recipe changes, or a try was cut off."""
    folder = ROOT / "build" / name
    stamp, digest = folder.with_name(f"{name}.made"), sha256(repr(recipe).encode()).hexdigest()
    if not (folder.exists() and stamp.exists() and stamp.read_text() == digest):
        stamp.unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        make(folder)
        stamp.write_text(digest)
    return folder


def mirror():
    need_tools("apt-get")
    wanted = ("--format", "$(RELEASE) $(REPO_URI)", "Origin: Debian")
    targets = map(str.split, run("apt-get", "indextargets", *wanted).decode().splitlines())
    found = [address for release, address in targets if "-" not in release]
    assert found, "apt knows no Debian mirror: run `apt-get update`"
    return found[0]


def system(version, packages):
    """The least that Debian installs, with these packages and none that they only recommend."""

    def bootstrap(folder):
        choice = ("--variant=minbase", f"--include={','.join(packages)}")
        subprocess.run(["debootstrap", *choice, SUITES[version], folder, mirror()], check=True)

    need_tools("debootstrap")
    return cached(f"debian-{version}", packages, bootstrap)


class Archive:
    """An apt with lists of its own: any release and architecture, and nothing is installed."""

    def __init__(self, version, architecture, scratch):
        self._debs = scratch / "archives"
        for folder in (self._debs, scratch / "lists"):
            (folder / "partial").mkdir(parents=True)
        (scratch / "status").touch()
        signed = "[signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]"
        (scratch / "sources.list").write_text(f"deb {signed} {mirror()} {SUITES[version]} main\n")
        options = {
            "APT::Architecture": architecture,
            "APT::Architectures": architecture,
            "APT::Install-Recommends": "false",
            "Dir::Cache": scratch,
            "Dir::Etc::SourceList": scratch / "sources.list",
            "Dir::Etc::SourceParts": "-",
            "Dir::State": scratch,
            "Dir::State::Status": scratch / "status",
        }
        self._options = [f"--option={name}={value}" for name, value in options.items()]
        run("apt-get", *self._options, "update", "--error-on=any")

    def dependencies(self, package):
        lines = run("apt-cache", *self._options, "depends", package).decode().splitlines()
        return [line.split()[1] for line in lines if line.split()[0] == "Depends:"]

    def unpack(self, packages, folder, *, alone=False):
        """Their files; and, unless `alone`, those of all that they depend on."""
        verb = ["download"] if alone else ["install", "--download-only", "--yes"]
        run("apt-get", *self._options, *verb, *packages, cwd=self._debs)
        for deb in self._debs.glob("*.deb"):
            run("dpkg-deb", "--extract", deb, folder)
            deb.unlink()
