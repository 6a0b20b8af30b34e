"""Builds a manylinux wheel for each machine, with zig, and has auditwheel check it.

Usage: python -m packages.wheels FOLDER [MACHINE...]
"""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import ziglang

ROOT = Path(__file__).parents[1]
MACHINES = ("x86_64", "aarch64")
GLIBC = (2, 17)


def python(*arguments: object, **environment: str) -> str:
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def _lend_pyconfig(machine: str, folder: Path) -> None:
    """Debian keeps one for each architecture. Within the limited API, these two agree."""
    version = f"python{sysconfig.get_python_version()}"
    for own in Path("/usr/include").glob(f"{sysconfig.get_config_var('MULTIARCH')}/{version}"):
        (folder / f"{machine}-linux-gnu").mkdir()
        (folder / f"{machine}-linux-gnu" / version).symlink_to(own)


def build_wheel(machine: str, folder: Path, source: Path = ROOT) -> Path:
    """From the source archive, so that nothing built for this machine gets in."""
    zig, (major, minor) = Path(ziglang.__file__).with_name("zig"), GLIBC
    compiler = shlex.join([str(zig), "cc", "-target", f"{machine}-linux-gnu.{major}.{minor}"])
    platform = f"manylinux_{major}_{minor}_{machine}"
    with tempfile.TemporaryDirectory() as scratch:
        _lend_pyconfig(machine, Path(scratch))
        python(
            *("build", "--outdir", folder, source),
            f"--config-setting=--build-option=--plat-name={platform}",
            CC=compiler,
            CFLAGS=f"-g0 -I{scratch}",
            LDSHARED=f"{compiler} -shared -s",
        )
    wheel = max(folder.glob(f"*-{platform}.whl"), key=os.path.getmtime)
    verdict = " ".join(python("auditwheel", "show", wheel).split())
    found = re.search(rf'platform tag: "manylinux_(\d+)_(\d+)_{machine}"', verdict)
    if not found or (int(found[1]), int(found[2])) > GLIBC:
        sys.exit(f"auditwheel does not take {wheel.name} for {platform}: {verdict}")
    return wheel


if __name__ == "__main__":
    for each in sys.argv[2:] or MACHINES:
        print(build_wheel(each, Path(sys.argv[1])))
