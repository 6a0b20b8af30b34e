"""The few calls into the system's libbpf that the eBPF backend needs. Failures are OSError."""

import ctypes
import errno
import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from flowcount.errors import FlowcountError

_MAP_TYPE_ARRAY, _MAP_TYPE_ARRAY_OF_MAPS = 2, 12
_PROGRAM_TYPE_CLASSIFIER, _ATTACH_XDP, _ATTACH_TCX_EGRESS = 3, 37, 47
_BEFORE, _MAPPABLE = 1 << 3, 1 << 10
_XDP_GENERIC_MODE = 2
_LINK_OPTIONS = struct.Struct("NI4x")  # the start of bpf_link_create_opts, up to flags
_ZERO = bytes(4)
_RETURN_POINTERS = ("object__open_file", "object__find_map_by_name", "object__find_program_by_name")


@cache
def library() -> ctypes.CDLL:
    try:
        libbpf = ctypes.CDLL("libbpf.so.1", use_errno=True)
    except OSError:
        raise FlowcountError("libbpf 1.x is missing: install it (on Debian, libbpf1)") from None
    for name in _RETURN_POINTERS:
        getattr(libbpf, f"bpf_{name}").restype = ctypes.c_void_p
    libbpf.libbpf_set_print(None)
    return libbpf


def checked(result: int) -> int:
    if result < 0:
        raise OSError(-result, os.strerror(-result))
    return result


def _pointer(address: int | None) -> ctypes.c_void_p:
    if not address:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return ctypes.c_void_p(address)


class Object:
    """A compiled file. Its descriptors close with it."""

    def __init__(self, handle: ctypes.c_void_p) -> None:
        self._handle = handle

    def _map(self, name: str) -> ctypes.c_void_p:
        return _pointer(library().bpf_object__find_map_by_name(self._handle, name.encode()))

    def set_constants(self, constants: bytes) -> None:
        size = ctypes.c_size_t(len(constants))
        checked(library().bpf_map__set_initial_value(self._map(".rodata"), constants, size))

    def set_length(self, map_name: str, entries: int) -> None:
        checked(library().bpf_map__set_max_entries(self._map(map_name), entries))

    def make_mappable(self, map_name: str) -> None:
        checked(library().bpf_map__set_map_flags(self._map(map_name), _MAPPABLE))

    def _program(self, name: str) -> ctypes.c_void_p:
        return _pointer(library().bpf_object__find_program_by_name(self._handle, name.encode()))

    def share_map(self, name: str, descriptor: int) -> None:
        checked(library().bpf_map__reuse_fd(self._map(name), descriptor))

    def make_classifier(self, program_name: str) -> None:
        checked(
            library().bpf_program__set_type(self._program(program_name), _PROGRAM_TYPE_CLASSIFIER)
        )

    def load(self) -> None:
        checked(library().bpf_object__load(self._handle))

    def program_descriptor(self, name: str) -> int:
        return checked(library().bpf_program__fd(self._program(name)))

    def map_descriptor(self, name: str) -> int:
        return checked(library().bpf_map__fd(self._map(name)))


@contextmanager
def open_object(path: str) -> Iterator[Object]:
    handle = _pointer(library().bpf_object__open_file(os.fsencode(path), None))
    try:
        yield Object(handle)
    finally:
        library().bpf_object__close(handle)


def keep(descriptor: int, owner: ExitStack) -> int:
    """A copy that outlives its object, and closes with `owner`."""
    kept = os.dup(descriptor)
    owner.callback(os.close, kept)
    return kept


def attach_to_egress(classifier: int, link_index: int) -> int:
    """First in the chain, since a program may end it. It stays while the descriptor is open."""
    first = _LINK_OPTIONS.pack(_LINK_OPTIONS.size, _BEFORE)
    return checked(library().bpf_link_create(classifier, link_index, _ATTACH_TCX_EGRESS, first))


def attach_to_xdp(program: int, link_index: int, mode: int) -> int:
    """A BPF link never replaces another program."""
    options = _LINK_OPTIONS.pack(_LINK_OPTIONS.size, mode)
    return checked(library().bpf_link_create(program, link_index, _ATTACH_XDP, options))


def has_generic_xdp(link_index: int) -> bool:
    program = ctypes.c_uint32()
    checked(library().bpf_xdp_query_id(link_index, _XDP_GENERIC_MODE, ctypes.byref(program)))
    return bool(program.value)


def detach(bpf_link: int) -> None:
    """At once: just closed, it may linger and stand in its successor's way."""
    library().bpf_link_detach(bpf_link)
    os.close(bpf_link)


def store_descriptor(map_descriptor: int, descriptor: int) -> None:
    """Set the only entry of an array of programs or of maps."""
    value, flags = struct.pack("I", descriptor), ctypes.c_uint64(0)
    checked(library().bpf_map_update_elem(map_descriptor, _ZERO, value, flags))


def sums_over_cpus(descriptor: int, first: int, entries: int) -> list[int]:
    """Of each of those entries of a per-CPU array of 64-bit counters."""
    cpus = checked(library().libbpf_num_possible_cpus())
    keys, values = (ctypes.c_uint32 * entries)(), (ctypes.c_uint64 * (entries * cpus))()
    cursor, count = (ctypes.byref(ctypes.c_uint32(each)) for each in (0, entries))
    after = ctypes.byref(ctypes.c_uint32(first - 1)) if first else None
    result = library().bpf_map_lookup_batch(descriptor, after, cursor, keys, values, count, None)
    checked(0 if result == -errno.ENOENT else result)  # which says only that there are no more
    return list(map(sum, zip(*(values[cpu::cpus] for cpu in range(cpus)), strict=True)))


def create_array(name: str, entries: int, entry_bytes: int) -> int:
    return checked(
        library().bpf_map_create(_MAP_TYPE_ARRAY, name.encode(), 4, entry_bytes, entries, None)
    )


@cache
def maps_for_waiting() -> tuple[int, int]:
    """A map of maps, and a map to store in it."""
    inner = create_array("flowcount_wait", 1, 4)
    options = struct.Struct("N5I")  # the start of bpf_map_create_opts, up to inner_map_fd
    given = options.pack(options.size, 0, 0, 0, 0, inner)
    outer = library().bpf_map_create(_MAP_TYPE_ARRAY_OF_MAPS, b"flowcount_wait", 4, 4, 1, given)
    return checked(outer), inner


def wait_for_running_programs() -> None:
    """The kernel promises that wait to whoever updates a map of maps, so one exists for no more.

    membarrier() would be shorter, but refuses on the nohz_full kernels that routers like.
    """
    store_descriptor(*maps_for_waiting())
