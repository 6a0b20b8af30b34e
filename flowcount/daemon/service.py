"""The step loop: it waits, lets the meters do what is due, and publishes a snapshot."""

import gc
import logging
import os
import resource
import secrets
import select
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

from flowcount.daemon import systemd
from flowcount.daemon.clock import Clock, downtime
from flowcount.daemon.config.rules import warnings_about
from flowcount.daemon.config.settings import Settings
from flowcount.daemon.config.source import ConfigSource
from flowcount.daemon.exporter import Exporter, source_of
from flowcount.daemon.feeds.feed import Feed, LayoutFor
from flowcount.daemon.feeds.played import FileClock, FileFeed
from flowcount.daemon.judges import Judges
from flowcount.daemon.meters import Meters, drop_unwanted_samples
from flowcount.daemon.readings import read_all
from flowcount.daemon.recorder import Recorder
from flowcount.daemon.state import State, Store
from flowcount.daemon.web.access import Access
from flowcount.daemon.web.routes import Routes
from flowcount.daemon.web.server import Server
from flowcount.errors import FlowcountError
from flowcount.events.judge import Judge
from flowcount.history.writer import Writer
from flowcount.present import exposition as metric
from flowcount.present.exposition import Reading
from flowcount.units import SECOND, format_duration
from flowcount.version import VERSION

_NEED_A_RESTART = ("step", "state_dir", "pcap", "speed")
_LONGEST_WAIT_SECONDS = 1.0  # poll's timeout stops in a suspend, and the steps must not

MadeUp = Callable[[Settings, LayoutFor, FileClock], Feed]

log = logging.getLogger(__name__)


class Service:
    def __init__(self, source: ConfigSource, made_up: MadeUp | None = None) -> None:
        """`made_up` gives a feed to count in place of the links. Its past is counted first."""
        self._has_a_past = bool(made_up)
        self._signals = _signal_pipe()
        if not made_up:
            _catch(signal.SIGHUP)  # until it runs, the others may simply end it: a pipe can block
        _raise_descriptor_limit()
        self._source = source
        self._settings, access = source.load(patient=True)
        self._set_log_level()
        self._warn_of_settings()
        self._refusal: str | None = None  # why the last reload failed
        self._loaded_at = time.time()
        self._routes = Routes(self._settings)
        self._server = Server(self._settings.listen, access, self._routes.respond)
        self._store = Store(self._settings.state_dir) if self._settings.state_dir else None
        self._exporters: Callable[[], list[Exporter]] = list
        writer = _open_history(self._settings)
        seed, clock, saved = self._resume(writer)
        self._meters = self._open_meters(seed, clock, saved, made_up)
        judged = saved.judges.items() if saved else ()
        self._judges = Judges(self._meters, {id: Judge.from_fields(each) for id, each in judged})
        self._meters.listeners.append(self._judges.judge)
        self._recorder = Recorder(self._meters, self._judges)
        self._record_with(writer)
        if self._meters.take_discarded() and self._store and (old := self._store.load()):
            self._keep_as_old(old)
        self._started = self._meters.clock.now()
        self._next_save = 0.0

    def _resume(self, history: Writer | None) -> tuple[int, Clock, State | None]:
        settings, store = self._settings, self._store
        state = store.load() if store else None
        seed = settings.seed
        if seed is None and store:
            seed = store.seed
        if seed is None and history:  # with another, new periods would not join the old ones
            seed = history.latest_seed()
        if seed is None:
            seed = secrets.randbits(32)
        if store and state:
            if (state.seed, state.step) == (seed, settings.step):
                return seed, Clock(state.stamp.position + downtime(state.stamp)), state
            other = "another seed" if state.seed != seed else f"step {format_duration(state.step)}"
            store.set_aside("old", f"it was counted with {other}")
            if drop_unwanted_samples(settings, state.meters):
                store.keep_as_old(state)
        return seed, Clock(settings.step), None  # from step 1, so that there is a step before

    def _open_meters(
        self, seed: int, clock: Clock, saved: State | None, made_up: MadeUp | None
    ) -> Meters:
        settings = self._settings
        if own_feed := partial(FileFeed, path=settings.pcap) if settings.pcap else made_up:
            meters = Meters(settings, seed, played := FileClock(), {})
            meters.start(own_feed(settings, meters.layout_for, played))
            return meters
        # A played file needs neither, and they are slow to import.
        from flowcount.daemon.feeds.exported import ExportFeed
        from flowcount.daemon.feeds.live import LiveFeed

        known, exporters = (saved.meters, saved.exporters) if saved else ({}, ())
        meters = Meters(settings, seed, clock, known)
        exports = ExportFeed(settings, meters.layout_for, clock, known, exporters)
        links = [id for id in known if not source_of(id)]
        meters.start(exports, LiveFeed(settings, meters.layout_for, clock, links, self._heartbeat))
        self._exporters = exports.exporters
        return meters

    def run(self, on_ready: Callable[[str], object] = id) -> None:
        """`on_ready` is given the URL."""
        _catch(signal.SIGTERM, signal.SIGINT)
        try:
            while self._has_a_past and not self._meters.timeout():
                self._meters.poll()
            self._publish(recount=True)
            gc.freeze()  # or each full collection would walk every module and meter
            self._server.start()
            self._announce()
            on_ready(self._server.url)
            self._loop()
        finally:
            systemd.notify("STOPPING=1")
            self._server.close()
            self._meters.close()
            self._record_with(None)
            if self._store:
                self._store.save(self._state())

    def _announce(self) -> None:
        names = list(self._meters.interfaces)
        counted = ", ".join(names) if 0 < len(names) <= 8 else f"{len(names)} interfaces"
        if self._settings.collect:
            counted = f"{counted} and flow exports" if names else "flow exports"
        url = self._server.url
        log.info("counting %s; serving %s/metrics, and a live page at %s/", counted, url, url)
        systemd.notify("READY=1")

    def _loop(self) -> None:
        waiter = select.poll()
        feeds = self._meters.feeds
        for descriptor in (self._signals, *(fd for feed in feeds for fd in feed.descriptors())):
            waiter.register(descriptor, select.POLLIN)
        longest = min(_LONGEST_WAIT_SECONDS, systemd.watchdog_seconds() / 3)
        while True:
            self._heartbeat()
            ready = dict(waiter.poll(1000 * min(self._meters.timeout(), longest)))
            signals = set(os.read(self._signals, 256)) if self._signals in ready else set()
            changed = self._meters.poll()
            if signals - {signal.SIGHUP}:
                return
            exporters = self._exporters() if signals else None  # a reload may drop some
            if signals:
                self._reload()
            if discarded := self._meters.take_discarded():
                state = self._state()
                self._keep_as_old(
                    state._replace(
                        meters=state.meters | discarded, exporters=exporters or state.exporters
                    )
                )
            if self._store and time.monotonic() >= self._next_save and not self._store.is_saving:
                self._next_save = time.monotonic() + self._settings.save_interval / SECOND
                self._store.save_in_background(self._state())
            if self._settings.pcap and not any(e.up for e in self._meters.interfaces.values()):
                self._recorder.flush()  # the file has ended, so no step will close its last period
            self._publish(recount=changed or bool(signals))
            if signals:
                systemd.report_reload(self._refusal)
                systemd.notify("READY=1")

    def _record_with(self, writer: Writer | None) -> None:
        old, history = self._recorder.writer, self._settings.history
        if old and old is not writer:
            self._recorder.flush()
            old.close()
        self._recorder.writer = writer
        if writer and history:
            writer.configure(history.limits, self._where_who_is_off())
            self._recorder.flush()  # so that the open period loses its addresses too

    def _where_who_is_off(self) -> Callable[[str], bool]:
        """By an interface's name, which may be of one that is counted no longer."""
        settings = self._settings
        listed = {name: each.counting for name, each in self._meters.interfaces.items()}

        def is_off(name: str) -> bool:
            counting = listed.get(name) or (
                None if settings.collect else settings.counting_for(name)
            )
            return not (counting.who if counting and name else settings.has_who)

        return is_off

    def _heartbeat(self) -> None:
        self._routes.heartbeat = time.monotonic()
        systemd.notify("WATCHDOG=1")

    def _state(self) -> State:
        meters = self._meters
        stamp = meters.clock.stamp()
        judges = {id: each.fields() for id, each in self._judges.by_id.items()}
        return State(
            meters.seed, self._settings.step, stamp, dict(meters.by_id), self._exporters(), judges
        )

    def _keep_as_old(self, state: State) -> None:
        if self._store:
            drop_unwanted_samples(self._settings, state.meters)
            self._store.keep_as_old(state)

    def _publish(self, *, recount: bool) -> None:
        snapshot, clock, judges = self._routes.snapshot, self._meters.clock, self._judges
        interfaces, meters = self._meters.interfaces, self._meters.by_name()
        if recount:
            judges.follow_meters()
            counts = list(read_all(self._settings, interfaces, meters, self._meters.seed))
            counts += (each for feed in self._meters.feeds for each in feed.readings())
            snapshot = snapshot._replace(
                counts=[*counts, *judges.readings()],
                events=judges.events(),
                event_notes=judges.notes(),
                usual_flows=judges.usual_flows(),
            )
        self._routes.snapshot = snapshot._replace(
            settings=self._settings,
            own=list(self._own_readings()),
            interfaces=interfaces,
            meters=meters,
            now=clock.wall_at(clock.now()),
            started=clock.wall_at(self._started),
            history=self._recorder.listing if self._recorder.writer else None,
            troubles=list(self._troubles()),
        )

    def _troubles(self) -> Iterator[str]:
        if self._refusal:  # its cause could quote the config, which the page's readers may not see
            yield "The last reload failed, so the old config is still in use: see the daemon's log"
        if self._recorder.writer and self._recorder.writer.failure:
            yield f"The history cannot be written: {self._recorder.writer.failure}"

    def _own_readings(self) -> Iterator[Reading]:
        yield Reading(metric.BUILD_INFO, (VERSION,), 1)
        yield Reading(metric.INTERFACES_IGNORED, (), sum(f.ignored() for f in self._meters.feeds))
        yield Reading(metric.RELOAD_OK, (), not self._refusal)
        yield Reading(metric.RELOAD_TIME, (), self._loaded_at)
        yield from self._recorder.readings()
        if self._store:
            yield Reading(metric.SAVE_OK, (), self._store.failure is None)
            yield Reading(metric.SAVE_TIME, (), self._store.saved_at)

    def _set_log_level(self) -> None:
        logging.getLogger("flowcount").setLevel(self._settings.log_level.upper())

    def _warn_of_settings(self) -> None:
        for warning in warnings_about(self._settings):
            log.warning("%s", warning)

    def _reload(self) -> None:
        systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        try:
            self._apply(*self._source.load())
        except (FlowcountError, MemoryError) as error:
            self._refusal = str(error) or "out of memory"
            log.error("not reloaded, and the old config stays: %s", self._refusal)
        else:
            self._refusal, self._loaded_at = None, time.time()
            log.info("reloaded the config")

    def _apply(self, settings: Settings, access: Access) -> None:
        """All or nothing."""
        old = self._settings
        changed = [
            name for name in _NEED_A_RESTART if getattr(settings, name) != getattr(old, name)
        ]
        if settings.seed not in (None, self._meters.seed):
            changed.append("seed")
        if changed:
            raise FlowcountError(f"a change of {changed[0]} needs a restart")
        old_access, writer = self._server.access, self._recorder.writer
        with ExitStack() as undo:
            if _history_dir(settings) != _history_dir(old) and (writer := _open_history(settings)):
                undo.callback(writer.close)
            self._serve(settings, access, old)
            undo.callback(self._serve, old, old_access, settings)
            self._meters.configure(settings)
            undo.pop_all()
        self._settings = settings
        self._record_with(writer)
        self._next_save = 0.0  # so that samples which were switched off leave the disk at once
        self._set_log_level()
        self._warn_of_settings()

    def _serve(self, settings: Settings, access: Access, before: Settings) -> None:
        if settings.listen == before.listen:
            self._server.access = access
            return
        self._server.close()  # first, since the new address may overlap the old
        try:
            self._server = Server(settings.listen, access, self._routes.respond)
        except FlowcountError:
            self._server = Server(before.listen, self._server.access, self._routes.respond)
            raise
        finally:
            self._server.start()
            log.info("serving %s/metrics", self._server.url)


def _history_dir(settings: Settings) -> str | None:
    history = settings.history
    return os.path.realpath(history.dir) if history and history.dir else None


def _open_history(settings: Settings) -> Writer | None:
    history = settings.history
    return Writer(history.dir, history.limits) if history and history.dir else None


def _signal_pipe() -> int:
    """A descriptor from which the numbers of caught signals can be read."""
    readable, writable = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    signal.set_wakeup_fd(writable, warn_on_full_buffer=False)
    return readable


def _catch(*signals: signal.Signals) -> None:
    for number in signals:
        signal.signal(number, lambda *_: None)


def _raise_descriptor_limit() -> None:
    """Each link takes up to forty, and each HTTP client one."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
