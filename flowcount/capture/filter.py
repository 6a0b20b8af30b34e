"""Capture filters in tcpdump's syntax, compiled by the system's libpcap.

libpcap is called directly: scapy's wrapper hides its error messages and guesses at link types.
"""

import ctypes
import os
import struct
from functools import cache

from flowcount.errors import FlowcountError, UsageError

Compiled = tuple[int, bytes]  # the address of libpcap's interpreter, and a program for it

LINK_ETHERNET = 1
_LINKS_WITH_OWN_KEYWORDS = (127, 276, 117)  # radiotap, SLL2, pflog
INSTRUCTION_BYTES = 8
_RETURN_CONSTANT = 0x06


class UnknownHostError(UsageError):
    """A name in a filter does not resolve, or not yet."""


class _Program(ctypes.Structure):
    _fields_ = (("length", ctypes.c_uint), ("instructions", ctypes.c_void_p))


@cache
def libpcap() -> ctypes.CDLL:
    for name in ("libpcap.so.0.8", "libpcap.so.1"):
        try:
            library = ctypes.CDLL(name)
        except OSError:
            continue
        for opener in ("open_offline", "open_dead", "create"):
            getattr(library, f"pcap_{opener}").restype = ctypes.c_void_p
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
        handle = libpcap().pcap_open_offline(b"/proc/self/fd/%d" % file.fileno(), complaint)
    if not handle:
        raise FlowcountError(f"libpcap refuses link type {link_type}: {complaint.value.decode()}")
    return ctypes.c_void_p(handle)


def compile_on(handle: ctypes.c_void_p, expression: str) -> bytes:
    """The program for that handle, which is then closed."""
    library, program = libpcap(), _Program()
    optimize, no_netmask = 1, ctypes.c_uint(0)
    try:
        text = os.fsencode(expression)
        if library.pcap_compile(handle, ctypes.byref(program), text, optimize, no_netmask):
            complaint = library.pcap_geterr(handle).decode(errors="replace")
            kind = UnknownHostError if complaint.startswith("unknown host") else UsageError
            raise kind(f"the filter {expression!r} is wrong: {complaint}")
        code = ctypes.string_at(program.instructions, program.length * INSTRUCTION_BYTES)
        library.pcap_freecode(ctypes.byref(program))
    finally:
        library.pcap_close(handle)
    return code


def returning(length: int) -> bytes:
    """The program that accepts that much of every packet."""
    return struct.pack("HBBI", _RETURN_CONSTANT, 0, 0, length)


def _interpreted(code: bytes) -> Compiled:
    return ctypes.cast(libpcap().bpf_filter, ctypes.c_void_p).value or 0, code


def match_nothing() -> Compiled:
    return _interpreted(returning(0))


@cache
def compile_for_file(expression: str, link_type: int, big_endian: bool = False) -> Compiled:
    return _interpreted(compile_on(_open_empty_capture(link_type, big_endian), expression))


def open_dead(link_type: int, snap_length: int) -> ctypes.c_void_p:
    """Filters for such a handle may ask the kernel, as `inbound` does."""
    return ctypes.c_void_p(libpcap().pcap_open_dead(link_type, snap_length))


def check_filter(expression: str, *, live: bool = False) -> None:
    """Refuse, before any input is read, a filter that suits no link."""
    if live:
        compile_on(open_dead(LINK_ETHERNET, 1), expression)
        return
    try:
        compile_for_file(expression, LINK_ETHERNET)
    except UsageError:
        if not any(_compiles(expression, each) for each in _LINKS_WITH_OWN_KEYWORDS):
            raise


def _compiles(expression: str, link_type: int) -> bool:
    try:
        compile_for_file(expression, link_type)
    except UsageError:
        return False
    return True
