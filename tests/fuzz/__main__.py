"""Builds the fuzz targets under ASan and UBSan, and runs each from the project's own seeds.

Usage: python -m tests.fuzz SECONDS [TARGET...]
"""

import os
import shutil
import struct
import subprocess
import sys
import sysconfig
import zlib
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import flowcount
from flowcount.native import _core
from flowcount.sketch import file as sketch_file
from tests.capture.files.test_link_types import LINKS
from tests.capture.files.test_reader import JOINED
from tests.support import FIXTURES, ROOT, SAMPLES, exports
from tests.support.captures import Pcapng, pcap
from tests.support.table import PLAIN, TUNNELS

HERE, WORK = Path(__file__).parent, ROOT / "build" / "fuzz"
NATIVE = ROOT / "flowcount" / "native"
CORE = sorted(
    path for path in NATIVE.glob("*/*.c") if path.parent.name not in ("binding", "kernel")
)
CLANG = ["clang", "-g", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
LINK_TYPES = [number for _, number in _core.LINK_TYPES]


def dissector_seeds():
    yield from (b"\1" + case.frame[:300] for case in PLAIN)
    yield from (b"\x41" + case.frame for case in TUNNELS)
    for link_type, packet in LINKS.values():
        if link_type in LINK_TYPES:
            yield bytes([LINK_TYPES.index(link_type)]) + packet


def framing_seeds():
    frame = PLAIN[0].frame
    clocks = Pcapng().interface(b"a", resolution=0x94, offset=-5).interface(resolution=12)
    clocks.packet(frame).packet(frame, 1).obsolete_packet(frame)
    yield from (b"\7" + data for data in (JOINED, bytes(clocks)))
    yield from (b"\x20" + pcap([packet] * 2, link_type) for link_type, packet in LINKS.values())


def exports_seeds():
    flows = [exports.flow(n, ipv6=n == 2, input=n, output=3) for n in range(3)]
    fields = [(82, 65535), *exports.IPV4, (1, 1, 29305), (315, 65535), (305, 1), (306, 1)]
    datagrams = [
        write(flows[: 2 + (name != "netflow5")]) for name, write in exports.WRITERS.items()
    ]
    datagrams += [
        exports.message(
            10,
            exports.template(10, 256, fields, options),
            exports.a_set(256, b"\1a" + flows[0].record + b"\1\0\1\2"),
        )
        for options in (False, True)
    ]
    datagrams.append(
        exports.sflow(exports.flow_sample(*map(exports.decoded, flows), expanded=True))
    )
    datagrams.append(
        struct.pack("!14I", 4, 1, 9, 1, 0, 1, 1, *[0] * 7)
        + struct.pack("!6I", 1, 1, 0, 0, 1, 3)
        + bytes(40)
    )
    datagrams.append(b"\r\n\r\n\0\r\nQUIT\n\x21\x12\0\x0c" + bytes(12) + datagrams[1])
    segment = (
        bytes(12) + b"\x08\0\x45" + bytes(8) + b"\6" + bytes(22) + b"\x50" + bytes(7) + datagrams[2]
    )
    yield b"\0" + struct.pack("!HB", len(segment), 0x80) + segment
    for datagram in datagrams:
        yield b"\1" + struct.pack("!HB", len(datagram), 0) + datagram
        for sender in ("192.0.2.1", "2001:db8::1"):
            frames = exports.fragments(datagram, sender, size=80)
            yield b"\2" + b"".join(struct.pack("!HB", len(each), 0x80) + each for each in frames)


def sketch_file_seeds():
    yield b"0" + (FIXTURES / "version-1.sketch").read_bytes()
    yield b"0" + (FIXTURES / "version-2.sketch").read_bytes()
    yield b"0" + (FIXTURES / "version-3.sketch").read_bytes()
    for k, m, keys in ((3, 1, "flow"), (2, 4, "flow,dst_ip"), (9, 2, "dst_ip")):
        report = flowcount.replay(
            SAMPLES / "scan.pcap",
            k=k,
            m=m,
            keys=keys,
            who_memory="4KiB" if m == 1 else None,
            until="2026-01-01 10:01",
        )
        header, *sketches = sketch_file._sections(report._findings.census)
        yield b"1" + b"|end|".join([header, *map(zlib.decompress, sketches)])


def build_c_target(name):
    subprocess.run(
        [*CLANG, "-fsanitize=fuzzer", HERE / f"{name}.c", *CORE, "-o", WORK / name], check=True
    )
    return [WORK / name], {}


def build_python_target(name):
    """A copy of the package with a sanitized extension, run by atheris."""
    package = WORK / "python" / "flowcount"
    shutil.copytree(
        NATIVE.parent, package, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.so")
    )
    flags = ["-shared", "-fPIC", "-fsanitize=fuzzer-no-link", "-I", sysconfig.get_path("include")]
    sources = [*CORE, *NATIVE.glob("binding/*.c")]
    subprocess.run(
        [*CLANG, *flags, *sources, "-o", package / "native" / "_core.abi3.so"], check=True
    )
    return [sys.executable, HERE / f"{name}.py"], {
        "LD_PRELOAD": str(Path(find_spec("atheris").origin).parents[1] / "asan_with_fuzzer.so"),
        "ASAN_OPTIONS": "detect_leaks=0",  # Python never frees everything
        "PYTHONMALLOC": "malloc",
        "PYTHONPATH": str(package.parent),
    }


TARGETS = {
    "framing": (build_c_target, framing_seeds),
    "sketch_file": (build_python_target, sketch_file_seeds),
    "exports": (build_c_target, exports_seeds),
    "dissector": (build_c_target, dissector_seeds),
}


def fuzz(name, seconds):
    build, seeds = TARGETS[name]
    corpus = WORK / f"{name}-corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed{number}").write_bytes(seed)
    command, environment = build(name)
    flags = ["-seed=1", "-max_len=4096", "-timeout=20", f"-max_total_time={seconds}"]
    done = subprocess.run(
        [*command, corpus, *flags], cwd=WORK, env=os.environ | environment, capture_output=True
    )
    lines = (done.stdout + done.stderr).decode(errors="replace").splitlines()
    print(
        f"fuzz {name}:",
        *lines[-60 if done.returncode else -1 :],
        sep="\n" if done.returncode else " ",
    )
    return done.returncode


with ThreadPoolExecutor(os.cpu_count()) as pool:
    statuses = list(pool.map(lambda name: fuzz(name, sys.argv[1]), sys.argv[2:] or TARGETS))
sys.exit(any(statuses))
