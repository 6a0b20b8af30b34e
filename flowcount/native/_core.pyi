from collections.abc import Callable, Iterator
from typing import Any, Final, Self, TypeAlias, final

from _typeshed import ReadableBuffer, WriteableBuffer

_Shape: TypeAlias = tuple[int, int]  # k, m
_Filter: TypeAlias = tuple[int, bytes] | None  # the interpreter's address, and its program
_SampleKind: TypeAlias = tuple[_Shape, int, int]  # with the seed, and the key's number
_Pool: TypeAlias = tuple[WriteableBuffer, WriteableBuffer, WriteableBuffer, _Shape]

KEYS: Final[tuple[tuple[str, int, int], ...]]  # name, need, fields: see packet/keys.h
LINK_TYPES: Final[tuple[tuple[str, int], ...]]
TUNNELS: Final[tuple[tuple[str, str], ...]]  # name and title, numbered from 1
TUNNEL_PORTS: Final[tuple[tuple[int, str], ...]]
MAX_TUNNEL_PORTS: Final[int]
KERNEL_MAX_K: Final[int]
MAX_BUCKET_BITS: Final[int]
MAX_SAMPLE_K: Final[int]
IPV6_CELLS: Final[int]
COARSEST: Final[int]
MAX_SOCKETS: Final[int]
MAX_HORIZON: Final[int]
MAX_INTERFACES: Final[int]

# See sketch/tally.h.
CLUE_HIDDEN_BY: Final[int]
CLUE_TUNNEL: Final[int]
CLUE_LIKENESS: Final[int]
LAYER_LLC: Final[int]
LAYER_WIFI: Final[int]

# Why Reader.feed stopped: see files/reader.h.
NEED_BYTES: Final[int]
NEED_ROUTE: Final[int]
PAUSED: Final[int]
DAMAGED: Final[int]

def choose_vectors(widest_bits: int, /) -> int: ...

# sketch/sketch.h
def add_hash(cells: WriteableBuffer, shape: _Shape, hash: int, /) -> None: ...
def merge(into: WriteableBuffer, shape: _Shape, other: ReadableBuffer, its: _Shape, /) -> None: ...
def summarize(cells: ReadableBuffer, shape: _Shape, /) -> tuple[int, int, int]: ...
def overlap(a: ReadableBuffer, b: ReadableBuffer, shape: _Shape, /) -> tuple[int, int, int]: ...
def is_sorted(cells: ReadableBuffer, shape: _Shape, /) -> bool: ...

# sketch/columns.h. The two that give a number stop at a wrong value, and give the rows before it.
def add_numbers(cells: WriteableBuffer, shape: _Shape, seed: int, row: memoryview, /) -> int: ...
def add_items(
    cells: WriteableBuffer,
    shape: _Shape,
    seed: int,
    items: Iterator[object],
    hash_other: Callable[[Any], int | None],
    /,
) -> None: ...
def pack_addresses(items: tuple[object, ...], pack_other: Callable[[Any], bytes], /) -> bytes: ...
def add_flow_rows(tally: Tally, rows: int, /, *columns: bytes | memoryview | None) -> int: ...

# sketch/pool.h. A pool is (values, ages, counts, shape).
def pool_advance(
    pool: _Pool, step: ReadableBuffer | None, elapsed: int, horizon: int, /
) -> None: ...
def pool_fit(pool: _Pool, limit: int, now: int, level: int, /) -> bool: ...
def pool_fold(pool: _Pool, shape: _Shape, /) -> None: ...
def pool_window(pool: _Pool, steps: int, cells: WriteableBuffer, /) -> int: ...
def pool_is_sorted(pool: _Pool, /) -> bool: ...

# sketch/sample.h and sketch/table.h
def sample_combine(
    old: bytes,
    fresh: bytes,
    kind: _SampleKind,
    elapsed: int,
    horizon: int,
    flatten: bool,
    level: int = ...,
    now: int = ...,
    /,
) -> bytes: ...
def sample_is_sorted(entries: bytes, kind: _SampleKind, /) -> bool: ...
def sample_cells(entries: bytes, kind: _SampleKind, cells: WriteableBuffer, /) -> None: ...
def sample_from_claims(
    buckets: ReadableBuffer, slots: ReadableBuffer, kind: _SampleKind, /
) -> tuple[bytes, int]: ...
def table_of(
    entries: bytes, kind: _SampleKind, /, *others: ReadableBuffer | _Shape
) -> tuple[bytes, int, int, float, bool]:
    """`others` are each one's cells and shape. It gives the rows, and a struct fc_reach."""

def table_select(rows: bytes, where: bytes, wanted: bool, only_left: bool, /) -> bytes: ...
def table_groups(
    rows: bytes, seed: int, masks: bytes, by_left: bool, least: int, top: int, /
) -> tuple[int, bytes]:
    """The number of all groups, and each listed one as a struct fc_group."""

def table_networks(
    rows: bytes, ipv4: ReadableBuffer, ipv6: ReadableBuffer, either_way: bool, /
) -> bytes:
    """The counts of fc_table_networks."""

@final
class Tally:
    """Counts packets into `sketches`: one for each of KEYS, or None."""

    def __new__(
        cls,
        sketches: tuple[WriteableBuffer | None, ...],
        shape: _Shape,
        seed: int,
        tunnelling: ReadableBuffer = ...,
        /,
    ) -> Self: ...
    def sample(
        self,
        kinds: tuple[_SampleKind, ...],
        where: bytes,
        answers: tuple[WriteableBuffer | None, ...],
        shape: _Shape,
        /,
    ) -> None:
        """From now on keep those samples too, and `answers`: a sketch or None for each key."""

    def also_sample_into(self, step: Tally, /) -> None:
        """From now on that tally's samples get the same packets, whatever `where` says."""

    def take_sample(self, key: int, /) -> bytes: ...
    def add_packet(self, packet: ReadableBuffer, link_type: int, /) -> None: ...
    def add_logged(self, entries: ReadableBuffer, /) -> None:
        """Add entries of a timeline's log."""

    def drain_logged(self) -> bytes:
        """For each key, a struct fc_summary of those entries. The sketches are then empty."""

    def take_clues(self) -> list[tuple[int, int]]:
        """Each clue and its count, since the last call."""

    def packets(self) -> list[int]:
        """By verdict, since they were last taken."""

    def take_packets(self) -> list[int]: ...

@final
class Reader:
    """pcap and pcapng framing. Times are nanoseconds; `run` lends sketches to the timeline."""

    def __new__(cls, since: int, until: int, interval: int = ..., run: Tally = ..., /) -> Self: ...
    def feed(
        self, data: ReadableBuffer, pause_at: int = ..., pause_before: int = ..., /
    ) -> tuple[int, int]:
        """Take whole records, without the GIL. Returns why it stopped and the bytes used."""

    def decode_with(self, decoder: Decoder, ipfix_file: bool, /) -> None:
        """Before the first feed: count what flow exports describe, and not the packets."""

    def unrouted(self) -> tuple[int, int, bytes, int, bool]:
        """After NEED_ROUTE: interface number, SLL2 index, name, link type, is big-endian."""

    def route(self, tally: Tally, filter: _Filter, link_type: int = ..., /) -> None: ...
    def timeline_log(self) -> bytes:
        """What the last feed logged: see sketch/timeline.h."""

    def end_timeline(self) -> bytes:
        """After the last feed: the rest of the log."""
    first_time: int
    last_time: int
    next_time: int
    excluded: int
    untimed: int
    examined: int
    exports: int
    headers: int
    needed: int
    fault: str | None

@final
class Ring:
    def __new__(
        cls,
        socket: int,
        blocks: WriteableBuffer,
        block_size: int,
        incoming: Tally,
        outgoing: Tally,
        ethernet: bool,
        ignore_outgoing: bool,
        /,
    ) -> Self: ...
    def pump(self, stop: int, /) -> None:
        """Count, without the GIL, until the descriptor `stop` is readable."""

@final
class Decoder:
    """Flow exports: see exports/decoder.h. A host is 16 bytes. Any thread may call it."""

    def __new__(
        cls,
        open: Callable[[bytes, int, int], Tally | None],
        max_exporters: int,
        tunnelling: ReadableBuffer,
        allowed: bytes,
        by_interface: bool,
        /,
    ) -> Self: ...
    def decode(self, sender: bytes, port: int, datagram: ReadableBuffer, /) -> None: ...
    def pump(self, sockets: ReadableBuffer, stop: int, nap_microseconds: int, /) -> None:
        """Count, without the GIL, until the descriptor `stop` is readable."""

    def replace_tally(self, host: bytes, old: Tally, fresh: Tally, /) -> None: ...
    def take_heard(self) -> list[tuple[bytes, bytes]]:
        """Each exporter and its struct fc_heard; the strays have an empty host."""

    def templates(self, host: bytes, /) -> list[tuple[int, tuple[int, int, int, bool, bytes]]]:
        """For each: when it was defined, and the arguments of `define`."""

    def last_stray(self) -> bytes: ...
    def admit(self, host: bytes, /) -> bool:
        """Make it an exporter before it has sent anything. False if there is no room."""

    def define(
        self, host: bytes, version: int, domain: int, port: int, options: bool, definition: bytes, /
    ) -> None: ...
