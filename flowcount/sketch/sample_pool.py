"""The samples of the last n steps, for every n: the same idea as in pool.py."""

import math
from collections.abc import Callable, Iterator
from typing import Self

from flowcount.errors import FlowcountError
from flowcount.native import _core
from flowcount.sketch.keys import ANSWER_KEYS
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.pool import MappedPool, Pool, pool_bytes
from flowcount.sketch.sample import Samples, Sampling, cell_bytes

_BURST = 1000  # as in pool.py; but keys are dear, and the error of "who" is larger anyway


def _size_limit(sampling: Sampling, key: str, horizon: int) -> int:
    k, m = sampling.shape
    samples = min(horizon, math.log(horizon + _BURST) + 1.3)
    return int((k * samples + _core.IPV6_CELLS - 1) * m * cell_bytes(key))


def sample_pool_bytes(sampling: Sampling, horizon: int) -> int:
    answers = len(sampling.answer_keys) * pool_bytes(sampling.answer_shape, horizon)
    return answers + sum(_size_limit(sampling, key, horizon) for key in sampling.keys)


class SamplePool(Pool[Sampling, Samples]):
    def __init__(self, sampling: Sampling, seed: int, horizon: int, now: int) -> None:
        super().__init__(horizon, now)
        self.sampling, self._seed = sampling, seed
        self._aged = sampling.empty(seed).by_key
        self._answers = {
            key: MappedPool(sampling.answer_shape, horizon, now) for key in sampling.answer_keys
        }

    def _add(self, step: Samples | None, elapsed: int) -> bool:
        coarsened = False
        for key, answers in self._answers.items():
            coarsened |= answers.advance(self.now, step and step.answers[key].cells)
        for key, aged in self._aged.items():
            fresh = step.by_key[key].entries if step else b""
            if fresh or (elapsed and aged.entries):
                coarsened |= self._store(key, aged.entries, fresh, elapsed)
        return coarsened

    def _store(self, key: str, old: bytes, fresh: bytes = b"", elapsed: int = 0) -> bool:
        kind = self._aged[key].kind
        entries = _core.sample_combine(old, fresh, kind, elapsed, self.horizon, False)
        limit, level = _size_limit(self.sampling, key, self.horizon), 0
        while len(entries) > limit and level < _core.COARSEST:
            level += 1
            entries = _core.sample_combine(
                entries, b"", kind, 0, self.horizon, False, level, self.now
            )
        self._aged[key] = self._aged[key]._replace(entries=entries)
        if level and key in ANSWER_KEYS:
            # Joining steps makes keys look younger, and one that outlived its answer would count
            # as unanswered. An answer may be a few steps younger, and so go one level further.
            self._answers[ANSWER_KEYS[key]].coarsen(min(level + 1, _core.COARSEST))
        return level > 0

    def window(self, steps: int) -> Samples:
        by_key = {
            key: aged._replace(
                entries=_core.sample_combine(aged.entries, b"", aged.kind, 0, steps, True)
            )
            for key, aged in self._aged.items()
        }
        answers = {
            key: MinCount.from_cells(pool.window(steps), pool.shape, self._seed, key)
            for key, pool in self._answers.items()
        }
        return Samples(by_key, answers)

    def joined_window(self, other: "SamplePool | None", steps: int, sampling: Sampling) -> Samples:
        """The union of both pools' windows, folded to `sampling`, with no large sample between."""
        pools, by_key, answers = [self, other] if other else [self], {}, {}
        shape = self.sampling.shape.common(sampling.shape)
        for key in sampling.keys:
            blank = self._aged[key]._replace(shape=shape)
            theirs = other._aged[key].entries if other else b""
            entries = _core.sample_combine(blank.entries, theirs, blank.kind, 0, steps, True)
            by_key[key] = blank._replace(entries=entries)
        folds = shape != self.sampling.shape
        shape = self.sampling.answer_shape
        shape = shape.common(sampling.answer_shape) if folds else shape
        for key in sampling.answer_keys:
            cells = shape.empty_cells()
            for pool in (each._answers[key] for each in pools):
                _core.merge(cells, shape, pool.window(steps), pool.shape)
            answers[key] = MinCount.from_cells(cells, shape, self._seed, key)
        return Samples(by_key, answers)

    def resized(self, sampling: Sampling, horizon: int) -> Self:
        """Keys that are new start empty."""
        if (sampling, horizon) == (self.sampling, self.horizon):
            return self
        other = type(self)(sampling, self._seed, horizon, self.now)
        for key in self._answers.keys() & other._answers.keys():
            other._answers[key] = self._answers[key].resized(sampling.answer_shape, horizon)
        for key in self._aged.keys() & other._aged.keys():
            other._store(key, self._aged[key].entries)
        return other

    def sections(self) -> Iterator[bytes]:
        yield from (aged.entries for aged in self._aged.values())
        for answers in self._answers.values():
            yield from answers.sections()

    def restore(self, next_section: Callable[[], bytes]) -> None:
        for key, aged in self._aged.items():
            if not _core.sample_is_sorted(entries := next_section(), aged.kind):
                raise FlowcountError("a sample is out of order")
            self._store(key, entries)
        for answers in self._answers.values():
            answers.restore(next_section)
