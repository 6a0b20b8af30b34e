"""Running frames through the real eBPF program, with no wire: BPF_PROG_TEST_RUN."""

import ctypes
import struct
from contextlib import contextmanager

from flowcount.capture.live import libbpf
from flowcount.capture.live.entry import Entry
from flowcount.capture.live.program import Program
from flowcount.sketch.tally import Tally

_CAP_NET_ADMIN, _CAP_NET_RAW, _CAP_BPF = 12, 13, 39
_XDP_PASS = 2
_CAPABILITY_VERSION_3 = 0x20080522


class _TestRun(ctypes.Structure):
    _fields_ = (
        ("size", ctypes.c_size_t),
        ("data", ctypes.c_char_p),
        ("data_out", ctypes.c_void_p),
        ("data_size", ctypes.c_uint32),
        ("unused", ctypes.c_uint32 * (1 + ctypes.sizeof(ctypes.c_void_p) // 2 + 2)),
        ("returned", ctypes.c_uint32),
        ("repeat", ctypes.c_int),
        ("nanoseconds", ctypes.c_uint32),
    )


@contextmanager
def service_capabilities(*, net_admin=False):
    """Meanwhile this thread has just the service's two, or three."""
    libc, before = ctypes.CDLL(None), ctypes.create_string_buffer(24)
    header = ctypes.create_string_buffer(struct.pack("Ii", _CAPABILITY_VERSION_3, 0))
    assert libc.capget(header, before) == 0
    words = list(struct.unpack("6I", before.raw))
    words[0], words[3] = 1 << _CAP_NET_RAW | net_admin << _CAP_NET_ADMIN, 1 << (_CAP_BPF - 32)
    assert libc.capset(header, struct.pack("6I", *words)) == 0
    try:
        yield
    finally:
        assert libc.capset(header, before) == 0


def load(plan, **options):
    with service_capabilities():
        return Entry(Program(plan, **options))


def run_once(descriptor, data, repeat):
    run = _TestRun(size=ctypes.sizeof(_TestRun), data=data, data_size=len(data), repeat=repeat)
    libbpf.checked(libbpf.library().bpf_prog_test_run_opts(descriptor, ctypes.byref(run)))
    return run


def feed(entry, frame, repeat=1, hidden_header=bytes(12) + b"\x88\xb5"):
    """The kernel hides the first 14 bytes from a socket filter. Returns nanoseconds a run."""
    run = run_once(entry.descriptor, hidden_header + frame, repeat)
    assert run.returned == 0
    return run.nanoseconds


def feed_xdp(descriptor, frame, repeat=1):
    run = run_once(descriptor, frame, repeat)
    assert run.returned == _XDP_PASS
    return run.nanoseconds


def take(entry):
    if entry.retire():
        libbpf.wait_for_running_programs()
    return entry.collect()


def assert_counted(counts, frames, plan):
    """Bit for bit as the process counts them."""
    tally = Tally(plan.layout, plan.selection)
    for frame in frames:
        tally.core.add_packet(frame, 1)
    expected = tally.take()
    assert list(counts.verdicts) == list(expected.verdicts)
    assert counts.sketches == expected.sketches
    assert counts.samples == expected.samples
