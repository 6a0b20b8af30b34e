"""The seed and the windows, kept across restarts. docs/file-formats.md has the layout."""

import errno
import fcntl
import logging
import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count
from types import MappingProxyType
from typing import IO, Any, NamedTuple

from flowcount.atomic import write_atomically
from flowcount.capture.exports.statistics import PROTOCOLS
from flowcount.daemon.clock import Stamp
from flowcount.daemon.exporter import Exporter, source_of
from flowcount.daemon.meter import Meter
from flowcount.errors import FlowcountError, reason
from flowcount.events.judge import Judge
from flowcount.sketch.container import (
    STATE_FILE,
    NewerFormatError,
    frame,
    header_of,
    json_section,
    require_known,
    unframe,
    whole_number,
)
from flowcount.sketch.counts import DIRECTIONS
from flowcount.sketch.keys import KEYS
from flowcount.text import printable

log = logging.getLogger(__name__)


class State(NamedTuple):
    seed: int
    step: int
    stamp: Stamp
    meters: dict[str, Meter]
    exporters: Sequence[Exporter] = ()
    judges: Mapping[str, dict[str, Any]] = MappingProxyType({})  # by id, as `Judge.fields` gives


def encode(state: State) -> Iterator[bytes]:
    """A judge knows addresses, so it is saved only beside samples."""
    sampled = (id for id, meter in state.meters.items() if meter.layout.sampling)
    judges = {id: state.judges[id] for id in sampled if id in state.judges}

    def sections() -> Iterator[bytes]:
        header = {"seed": state.seed, "step": state.step, "interfaces": len(state.meters)}
        rare = {"exporters": [each.fields() for each in state.exporters], "judges": judges}
        rare = {name: value for name, value in rare.items() if value}
        yield json_section({**header, "stamp": state.stamp._asdict(), **rare})
        for name, meter in state.meters.items():
            yield from meter.export(name)

    versions = [each.layout.format_version for each in state.meters.values()]
    return frame(STATE_FILE, sections(), max([2 if state.exporters else 1, *versions]))


def decode(file: IO[bytes]) -> State:
    with unframe(STATE_FILE, file) as sections:
        header, meters = sections.next_json(), {}
        seed, stamp = whole_number(header["seed"], 1 << 32), Stamp(**header["stamp"])
        for time_field in (stamp.position, stamp.uptime, stamp.wall):
            whole_number(time_field)
        for _ in range(header["interfaces"]):
            interface = sections.next_json()
            _require_known_keys(interface)
            name = printable(interface["name"])
            captured = source.directions if (source := source_of(name)) else DIRECTIONS
            meters[name] = Meter.restore(interface, sections, seed, captured)
        protocols = [each["backend"] for each in header.get("exporters", ())]
        require_known("export protocol", protocols, PROTOCOLS)
        judges = header.get("judges", {})
        for each in judges.values():
            Judge.from_fields(each)  # so that damage shows here
        exporters = list(map(Exporter.from_fields, header.get("exporters", ())))
        return State(seed, whole_number(header["step"]), stamp, meters, exporters, judges)


def _require_known_keys(interface: Any) -> None:
    require_known("key", interface["keys"], KEYS)
    if "samples" in interface:
        require_known("sample", interface["samples"]["keys"], KEYS)
    for keys in interface.get("since", {}).values():
        require_known("key", list(keys), KEYS)


class Store:
    """The state folder, which one daemon at a time may use."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._path = os.path.join(folder, "state")
        self._saver: threading.Thread | None = None
        self._holds_newer = False  # a later release's file is still in the way of a save
        self.seed: int | None = None  # the loaded file's, even if its windows were of no use
        self.failure: str | None = None
        self.saved_at = 0.0
        try:
            os.makedirs(folder, mode=0o700, exist_ok=True)
            fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)  # until exit
        except BlockingIOError:
            raise FlowcountError(f"another flowcount uses {folder}: give each its own") from None
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise self._unusable(reason(error)) from None
        if os.path.exists(folder) and not os.access(folder, os.W_OK, effective_ids=True):
            raise self._unusable("it is not writable")

    def _unusable(self, why: str) -> FlowcountError:
        return FlowcountError(
            f"cannot keep state in {self._folder}: {why}: choose another state_dir"
        )

    def load(self) -> State | None:
        try:
            with open(self._path, "rb") as file:
                state = decode(file)
        except FileNotFoundError:
            return None
        except PermissionError as error:
            raise self._unusable(f"{self._path}: {reason(error)}") from None
        except (OSError, FlowcountError) as error:
            self._rescue_seed()
            if isinstance(error, NewerFormatError):
                self.set_aside(self._free_suffix(), f"a newer flowcount wrote it ({error})")
                self._holds_newer = os.path.lexists(self._path)
            else:
                self.set_aside("damaged", reason(error))
            return None
        self.seed = state.seed
        return state

    def _rescue_seed(self) -> None:
        """With another seed, this host's counts would no longer merge with those saved before."""
        with (
            suppress(OSError, FlowcountError, LookupError, TypeError),
            open(self._path, "rb") as file,
        ):
            self.seed = whole_number(header_of(STATE_FILE, file)["seed"], 1 << 32)

    def _free_suffix(self) -> str:
        suffixes = ("newer" if number == 1 else f"newer.{number}" for number in count(1))
        return next(each for each in suffixes if not os.path.lexists(f"{self._path}.{each}"))

    def set_aside(self, suffix: str, why: str) -> None:
        try:
            os.replace(self._path, f"{self._path}.{suffix}")
            fate = f"set aside as state.{suffix}"
        except OSError as error:
            fate = f"it cannot be set aside ({reason(error)})"
        log.warning("%s: %s; %s, and the windows start afresh", self._path, why, fate)

    def keep_as_old(self, state: State) -> None:
        """Before windows start afresh."""
        old = f"{self._path}.old"
        try:
            write_atomically(old, encode(state), mode=0o600)
            log.info("the windows as they were are kept in %s", old)
        except OSError as error:
            log.warning("cannot keep the old windows in %s: %s", old, reason(error))

    @property
    def is_saving(self) -> bool:
        return bool(self._saver and self._saver.is_alive())

    def save_in_background(self, state: State) -> None:
        """Slow storage must not hold up a step. No other save may be under way."""
        self._saver = threading.Thread(target=self._write, args=[state])
        self._saver.start()

    def save(self, state: State) -> None:
        if self._saver:
            self._saver.join()
        self._write(state)

    def _write(self, state: State) -> None:
        try:
            os.makedirs(self._folder, mode=0o700, exist_ok=True)
            if self._holds_newer:
                with suppress(FileNotFoundError):
                    os.replace(self._path, f"{self._path}.{self._free_suffix()}")
                self._holds_newer = False
            write_atomically(self._path, encode(state), mode=0o600, draft_suffix=".tmp")
        except OSError as error:
            if reason(error) != self.failure:
                log.warning("cannot save %s: %s; counting goes on", self._path, reason(error))
            self.failure = reason(error)
            return
        if self.failure:
            log.info("saved %s again", self._path)
        self.failure, self.saved_at = None, time.time()
