"""Filters for a link, which the kernel runs. They mean what they mean to `tcpdump -i`."""

import ctypes
import os
import re
import socket
import struct
import threading
from concurrent.futures import Future
from functools import partial

from flowcount.capture.filter import (
    INSTRUCTION_BYTES,
    LINK_ETHERNET,
    compile_on,
    libpcap,
    open_dead,
)
from flowcount.capture.live.links import Link
from flowcount.errors import FlowcountError

SNAP_LENGTH = 512
_DLT_RAW = 12
_SO_ATTACH_FILTER = 26
_VLAN = re.compile(r"\bvlan\b(\s+(0x[0-9a-fA-F]+|[0-9]+))?")
_NEVER_TRUE = "(less 0)"
_LOOKUP_SECONDS = 0.5
_SMALL_BUFFER = 1 << 18

_compiling: dict[tuple[str, Link], Future[bytes]] = {}


def attach(packets: socket.socket, code: bytes) -> None:
    instructions = ctypes.create_string_buffer(code)
    program = struct.pack("HP", len(code) // INSTRUCTION_BYTES, ctypes.addressof(instructions))
    packets.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)


def compile_for_link(expression: str, link: Link) -> bytes:
    """It may look up host names, so it runs in a thread. If that is slow, ask again later."""
    key = expression, link
    if key not in _compiling:
        if link.is_ethernet and _VLAN.search(expression):
            handle = _open_live(link)
        else:
            handle = open_dead(LINK_ETHERNET if link.is_ethernet else _DLT_RAW, SNAP_LENGTH)
        text = expression if link.is_ethernet else _VLAN.sub(_NEVER_TRUE, expression)
        _compiling[key] = Future()
        threading.Thread(
            target=partial(_compile, handle, text, _compiling[key]), daemon=True
        ).start()
    try:
        _compiling[key].exception(_LOOKUP_SECONDS)
    except TimeoutError:
        raise FlowcountError("a host name in the filter is still being looked up") from None
    return _compiling.pop(key).result()


def _compile(handle: ctypes.c_void_p, expression: str, result: Future[bytes]) -> None:
    try:
        result.set_result(compile_on(handle, expression))
    except FlowcountError as error:
        result.set_exception(error)


def _open_live(link: Link) -> ctypes.c_void_p:
    """The kernel moves a frame's outer tag out of it. Only an active handle's filters know that."""
    library, complaint = libpcap(), ctypes.create_string_buffer(256)
    for name in ("lo", socket.if_indextoname(link.number)):  # any link that is up will do
        handle = ctypes.c_void_p(library.pcap_create(os.fsencode(name), complaint))
        if not handle:
            continue
        library.pcap_set_snaplen(handle, SNAP_LENGTH)
        library.pcap_set_buffer_size(handle, _SMALL_BUFFER)
        if library.pcap_activate(handle) >= 0:
            return handle
        complaint.value = library.pcap_geterr(handle)[:255]
        library.pcap_close(handle)
    raise FlowcountError(f"libpcap cannot open it: {complaint.value.decode(errors='replace')}")
