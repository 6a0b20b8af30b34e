"""Builds the C twice: into the extension, and into the eBPF program that lies beside it."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import ziglang
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

NATIVE = Path("flowcount/native")
ZIG = Path(ziglang.__file__).parent
BUILDS = [hook + extras for hook in ("socket", "xdp") for extras in ("", "-who", "-who-tunnels")]
WARNINGS = ["-Wall", "-Wextra", "-Wshadow", "-Wconversion"]
if os.environ.get("FLOWCOUNT_WERROR"):
    WARNINGS.append("-Werror")


def compile_ebpf(folder: Path, name: str) -> None:
    """capture/live/program.py chooses among the names."""
    switches = (f"-DWITH_{word.upper()}={int(word in name)}" for word in ("xdp", "who", "tunnels"))
    source = "count" if name in BUILDS else name
    target = "bpfel" if sys.byteorder == "little" else "bpfeb"
    subprocess.run(
        [
            *(ZIG / "zig", "cc", "-target", f"{target}-freestanding", "-mcpu=v3", "-O2"),
            *WARNINGS,
            *switches,
            *("-mllvm", "-no-stack-slot-sharing"),  # the verifier guards slots that held a pointer
            *("-g", "-fdebug-compilation-dir=."),  # libbpf reads the maps from the type information
            *("-isystem", ZIG / "lib/libc/include/any-linux-any"),
            *("-c", NATIVE / f"kernel/{source}.bpf.c", "-o", folder / f"{name}.bpf.o"),
        ],
        check=True,
    )


class BuildWithExamples(build_py):  # type: ignore[misc]
    """For `flowcount example`."""

    def run(self) -> None:
        super().run()
        for folder in () if self.editable_mode else ("config", "systemd"):
            copy = Path(self.build_lib, "flowcount/examples", folder)
            shutil.copytree(
                folder, copy, ignore=shutil.ignore_patterns("*install", "*.py*"), dirs_exist_ok=True
            )


class BuildNative(build_ext):  # type: ignore[misc]
    def run(self) -> None:
        compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
        if not shutil.which(compiler.split()[0]):
            # Left alone, zig uses all that this machine's CPU has, and another may lack.
            os.environ["CC"] = shlex.join([str(ZIG / "zig"), "cc", "-mcpu=baseline"])
            os.environ["LDSHARED"] = f"{os.environ['CC']} -shared"
        super().run()
        folder = Path(self.get_ext_fullpath(self.extensions[0].name)).parent
        with ThreadPoolExecutor() as pool:
            list(pool.map(partial(compile_ebpf, folder), [*BUILDS, "stub"]))


setup(
    ext_modules=[
        Extension(
            "flowcount.native._core",
            sources=sorted(str(c) for c in NATIVE.glob("*/*.c") if c.parent.name != "kernel"),
            depends=sorted(map(str, NATIVE.glob("*/*.h"))),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["-std=gnu11", "-O3", "-fvisibility=hidden", *WARNINGS],
            py_limited_api=True,
        )
    ],
    cmdclass={"build_ext": BuildNative, "build_py": BuildWithExamples},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
