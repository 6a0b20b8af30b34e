"""Capture filters in tcpdump's syntax, compiled by the system's libpcap.

libpcap is called directly: scapy's wrapper hides its error messages and guesses at link types.
"""

import ctypes
import os
import struct
import threading
from functools import cache

from flowcount.errors import FlowcountError, UsageError

Compiled = tuple[int, bytes]  # the address of libpcap's interpreter, and a program for it

LINK_ETHERNET, LINK_RAW = 1, 101
_LINKS_WITH_OWN_KEYWORDS = (127, 276, 117)  # radiotap, SLL2, pflog
_INSTRUCTION_BYTES = 8
_COMPILER = threading.Lock()  # libpcap's is not reentrant before 1.8


class _Program(ctypes.Structure):
    _fields_ = (("length", ctypes.c_uint), ("instructions", ctypes.c_void_p))


@cache
def _libpcap() -> ctypes.CDLL:
    for name in ("libpcap.so.0.8", "libpcap.so.1"):
        try:
            library = ctypes.CDLL(name)
        except OSError:
            continue
        library.pcap_open_offline.restype = ctypes.c_void_p
        library.pcap_geterr.restype = ctypes.c_char_p
        return library
    raise FlowcountError("a filter needs libpcap: install it (on Debian, libpcap0.8)")


def _open_empty_capture(link_type: int, big_endian: bool) -> ctypes.c_void_p:
    """Unlike a dead handle, a file header makes a filter mean what it does in `tcpdump -r`."""
    header = struct.pack(
        (">" if big_endian else "<") + "IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 18, link_type
    )
    complaint = ctypes.create_string_buffer(256)
    with open(os.memfd_create("header"), "wb", buffering=0) as file:
        file.write(header)
        handle = _libpcap().pcap_open_offline(b"/proc/self/fd/%d" % file.fileno(), complaint)
    if not handle:
        raise FlowcountError(f"libpcap refuses link type {link_type}: {complaint.value.decode()}")
    return ctypes.c_void_p(handle)


@cache
def compile_filter(expression: str, link_type: int, big_endian: bool = False) -> Compiled:
    library, program = _libpcap(), _Program()
    handle = _open_empty_capture(link_type, big_endian)
    optimize, no_netmask = 1, ctypes.c_uint(0)
    try:
        with _COMPILER:
            text = os.fsencode(expression)
            if library.pcap_compile(handle, ctypes.byref(program), text, optimize, no_netmask):
                complaint = library.pcap_geterr(handle).decode(errors="replace")
                raise UsageError(f"the filter {expression!r} is wrong: {complaint}")
        code = ctypes.string_at(program.instructions, program.length * _INSTRUCTION_BYTES)
        library.pcap_freecode(ctypes.byref(program))
    finally:
        library.pcap_close(handle)
    return ctypes.cast(library.bpf_filter, ctypes.c_void_p).value or 0, code


def check_filter(expression: str, *, live: bool = False) -> None:
    """Refuse, before any input is read, a filter that suits no link."""
    try:
        compile_filter(expression, LINK_ETHERNET)
    except UsageError:
        if live or not any(_compiles(expression, each) for each in _LINKS_WITH_OWN_KEYWORDS):
            raise


def _compiles(expression: str, link_type: int) -> bool:
    try:
        compile_filter(expression, link_type)
    except UsageError:
        return False
    return True
