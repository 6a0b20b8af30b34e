"""Live links and flow exports, as one feed. A reload may add or remove either."""

from collections.abc import Callable, Iterable, Mapping

from flowcount.daemon.clock import Clock
from flowcount.daemon.config.settings import Settings
from flowcount.daemon.exporter import Exporter, source_of
from flowcount.daemon.feeds.exported import ExportFeed
from flowcount.daemon.feeds.feed import Feed, Interface
from flowcount.daemon.feeds.live import LiveFeed
from flowcount.daemon.meter import Meter
from flowcount.errors import FlowcountError
from flowcount.present.exposition import Reading


class JointFeed(Feed):
    def __init__(
        self,
        settings: Settings,
        seed: int,
        clock: Clock,
        saved: dict[str, Meter],
        exporters: Iterable[Exporter],
        heartbeat: Callable[[], None],
    ) -> None:
        self._settings = settings
        exported = {source: saved.pop(name) for name in list(saved) if (source := source_of(name))}
        self._exports = ExportFeed(settings, seed, clock, exported, exporters)
        self._links = LiveFeed(settings, seed, clock, saved, heartbeat)
        self.ignored = self._links.ignored

    def interfaces(self) -> Mapping[str, Interface]:
        links = self._links.interfaces()
        exported = self._exports.interfaces().items()
        return {**links, **{f"{n} (exporter)" if n in links else n: each for n, each in exported}}

    def meters(self) -> dict[str, Meter]:
        return self._links.meters() | self._exports.meters()

    def exporters(self) -> list[Exporter]:
        return self._exports.exporters()

    def readings(self) -> Iterable[Reading]:
        return self._exports.readings()

    def take_discarded(self) -> dict[str, Meter]:
        return self._links.take_discarded() | self._exports.take_discarded()

    def descriptors(self) -> list[int]:
        return self._links.descriptors()

    def patience(self) -> float:
        return min(self._links.patience(), self._exports.patience())

    def poll(self) -> bool:
        changed = self._links.poll() | self._exports.poll()
        self.ignored = self._links.ignored + self._exports.ignored
        return changed

    def configure(self, settings: Settings) -> None:
        try:
            self._exports.listen(settings)
            self._exports.configure(self._settings)  # so that it receives while programs load
            self._links.configure(settings)
            self._settings = settings
        except (FlowcountError, MemoryError):
            self._exports.listen(self._settings)
            raise
        finally:
            self._exports.configure(self._settings)
            self.ignored = self._links.ignored

    def close(self) -> None:
        self._links.close()
        self._exports.close()
