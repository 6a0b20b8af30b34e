"""The samples of the last n steps, for every n: the same idea as in history.py."""

import math
from collections.abc import Iterator

from flowcount.errors import FlowcountError
from flowcount.native import _core
from flowcount.sketch.container import Sections
from flowcount.sketch.history import History, history_bytes
from flowcount.sketch.keys import ACKED
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Sample, Samples, Sampling, cell_bytes

_BURST = 1000  # as in history.py; but keys are dear, and the error of "who" is larger anyway


def _size_limit(sampling: Sampling, key: str, horizon: int) -> int:
    k, m = sampling.shape
    samples = min(horizon, math.log(horizon + _BURST) + 1.3)
    return int((k * samples + _core.IPV6_CELLS - 1) * m * cell_bytes(key))


def sample_history_bytes(sampling: Sampling, horizon: int) -> int:
    acked = history_bytes(sampling.acked_shape, horizon) if sampling.acked_shape else 0
    return acked + sum(_size_limit(sampling, key, horizon) for key in sampling.keys)


class SampleHistory:
    """`now` numbers the step closed last; windows reach back at most `horizon` steps."""

    def __init__(self, sampling: Sampling, seed: int, horizon: int, now: int) -> None:
        self.sampling, self._seed, self._horizon, self._now = sampling, seed, horizon, now
        self._aged = sampling.empty(seed).by_key
        self._acked = sampling.acked_shape and History(sampling.acked_shape, horizon, now)

    def advance(self, now: int, step: Samples | None = None) -> bool:
        """Move on to step `now`, which saw `step`. True if old steps were joined to make room."""
        elapsed, self._now = min(now - self._now, self._horizon), now
        acked = step.acked.cells if step and step.acked else None
        coarsened = bool(self._acked and self._acked.advance(now, acked))
        for key, aged in self._aged.items():
            fresh = step.by_key[key].entries if step else b""
            if fresh or (elapsed and aged.entries):
                coarsened |= self._store(aged, aged.entries, fresh, elapsed)
        return coarsened

    def _store(self, like: Sample, old: bytes, fresh: bytes = b"", elapsed: int = 0) -> bool:
        entries = _core.sample_combine(old, fresh, like.kind, elapsed, self._horizon, False)
        limit, level = _size_limit(self.sampling, like.key, self._horizon), 0
        while len(entries) > limit and level < _core.COARSEST:
            level += 1
            entries = _core.sample_combine(
                entries, b"", like.kind, 0, self._horizon, False, level, self._now
            )
        self._aged[like.key] = like._replace(entries=entries)
        return level > 0

    def window(self, steps: int) -> Samples:
        by_key = {
            key: aged._replace(
                entries=_core.sample_combine(aged.entries, b"", aged.kind, 0, steps, True)
            )
            for key, aged in self._aged.items()
        }
        if self._acked is None:
            return Samples(by_key, None)
        cells = self._acked.window(steps)
        return Samples(by_key, MinCount.from_cells(cells, self._acked.shape, self._seed, ACKED))

    def resized(self, sampling: Sampling, horizon: int) -> "SampleHistory":
        """At a shape no larger; keys that are new start empty. It uses this one up."""
        if (sampling, horizon) == (self.sampling, self._horizon):
            return self
        other = SampleHistory(sampling, self._seed, horizon, self._now)
        for key in self._aged.keys() & other._aged.keys():
            other._store(other._aged[key], self._aged[key].entries)
        if self._acked and other._acked:
            other._acked = self._acked.resized(other._acked.shape, horizon)
        return other

    def sections(self) -> Iterator[bytes]:
        yield from (aged.entries for aged in self._aged.values())
        if self._acked:
            yield self._acked.to_bytes()

    def restore(self, sections: Sections) -> None:
        for aged in self._aged.values():
            if not _core.sample_is_sorted(entries := sections.next_bytes(), aged.kind):
                raise FlowcountError("a sample is out of order")
            self._store(aged, entries)
        if self._acked:
            self._acked.restore(sections.next_bytes())
