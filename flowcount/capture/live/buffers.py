"""The maps that a program counts in, whose layouts mirror those in native/kernel/maps.h."""

import ctypes
import mmap
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from operator import sub

from flowcount.capture.live import libbpf
from flowcount.native import _core
from flowcount.sketch.budget import KERNEL_CLAIMS_BYTES, KERNEL_SLOT_BYTES, kernel_shape
from flowcount.sketch.counts import DIRECTIONS, Counts, Layout, Step
from flowcount.sketch.keys import KEY_NUMBERS, VERDICTS
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Sample, Samples
from flowcount.sketch.shape import Shape

CONTROL = ".bss"  # the map that libbpf makes of a program's one variable
COUNTERS = 8  # for each group: the verdicts, and then the lost inserts
_CONTROL_SIZE, _SECRET_OFFSET = 96, 8
_CEILING_ROWS, _CEILINGS_TO_AN_ENTRY = 2 * len(KEY_NUMBERS), 8


def sketch_shapes(layout: Layout) -> dict[str, Shape]:
    shape, _, keys, sampling = layout
    answers = dict.fromkeys(sampling.answer_keys, sampling.answer_shape) if sampling else {}
    return dict.fromkeys(keys, shape) | answers


def ceiling_bits(layout: Layout) -> int:
    answer_buckets = layout.sampling.answer_shape.m if layout.sampling else 1
    return max(layout.shape.m, answer_buckets, _CEILINGS_TO_AN_ENTRY).bit_length() - 1


def group_sizes(layout: Layout) -> dict[str, tuple[int, int]]:
    """For each map that the process reads in place: a group's entries, and an entry's bytes."""
    sizes = {
        key: (each.m, kernel_shape(each).nbytes // each.m)
        for key, each in sketch_shapes(layout).items()
    }
    shape, sampled = layout.sampling or (Shape(1, 1), ())
    for key in sampled:
        sizes[f"claims_{key}"] = shape.m, KERNEL_CLAIMS_BYTES
        sizes[f"slots_{key}"] = shape.cells, KERNEL_SLOT_BYTES
    ceilings = _CEILING_ROWS << ceiling_bits(layout)
    return sizes | {"ceilings": (ceilings // _CEILINGS_TO_AN_ENTRY, _CEILINGS_TO_AN_ENTRY)}


@lru_cache(8)
def idle_step(layout: Layout) -> Step:
    """Counts are never changed, so all idle links can share these."""
    return Step(dict.fromkeys(DIRECTIONS, layout.empty_counts()))


class Buffers:
    """Each holds one step of one link, in a group for each direction."""

    def __init__(self, layout: Layout, count: int, maps: Mapping[str, int]) -> None:
        self.spare = list(range(count))
        self._layout, self._shapes = layout, sketch_shapes(layout)
        self._groups = count * len(DIRECTIONS)
        self._counters = maps["counters"]
        # They are all 0, but a kernel that cannot read them must say so now, not at a step's end.
        self._counted = list(map(self._totals, range(count)))
        with ExitStack() as owned:
            self._control = owned.enter_context(mmap.mmap(maps[CONTROL], _CONTROL_SIZE))
            self._memory = {
                name: owned.enter_context(mmap.mmap(maps[name], self._groups * entries * size))
                for name, (entries, size) in group_sizes(layout).items()
            }
            self._owned = owned.pop_all()
        self._ceilings = self._memory.pop("ceilings")
        for memory in self._memory.values():
            _clear(memory)
        self._forget_flows()

    def close(self) -> None:
        self._owned.close()

    def has_packets(self, buffer: int) -> bool:
        return self._totals(buffer) != self._counted[buffer]

    def take(self, buffer: int) -> Step:
        """Read and clear a buffer that running programs have left. It is then spare."""
        before, self._counted[buffer] = self._counted[buffer], self._totals(buffer)
        rises = list(map(sub, self._counted[buffer], before))
        counts, lost_keys = dict(idle_step(self._layout).counts), 0
        for way, direction in enumerate(DIRECTIONS):
            if any(verdicts := rises[way * COUNTERS :][: len(VERDICTS)]):
                counts[direction], lost = self._take_group(buffer * len(DIRECTIONS) + way, verdicts)
                lost_keys += lost
        self._forget_flows()
        self.spare.append(buffer)
        return Step(counts, lost_inserts=sum(rises[len(VERDICTS) :: COUNTERS]), lost_keys=lost_keys)

    def _totals(self, buffer: int) -> list[int]:
        entries = len(DIRECTIONS) * COUNTERS
        return libbpf.sums_over_cpus(self._counters, buffer * entries, entries)

    def _forget_flows(self) -> None:
        """Under a new secret, even a half-written one, no tag in the kernel's cache matches."""
        self._control[_SECRET_OFFSET:] = os.urandom(_CONTROL_SIZE - _SECRET_OFFSET)

    def _take_group(self, group: int, verdicts: list[int]) -> tuple[Counts, int]:
        """Its counts, and the keys that it lost."""
        size = len(self._ceilings) // self._groups
        self._ceilings[group * size : (group + 1) * size] = bytes(size)
        sketches = {key: self._take_sketch(key, group) for key in self._shapes}
        if not self._layout.sampling:
            return Counts(sketches, verdicts), 0
        blank = self._layout.sampling.empty(self._layout.seed)
        taken = {key: self._take_sample(each, group) for key, each in blank.by_key.items()}
        samples = Samples(
            {key: each for key, (each, _) in taken.items()},
            {key: sketches.pop(key) for key in blank.answers},
        )
        return Counts(sketches, verdicts, samples=samples), sum(lost for _, lost in taken.values())

    def _take_sketch(self, key: str, group: int) -> MinCount:
        shape = self._shapes[key]
        cells = shape.empty_cells()
        with self._taking(key, group) as stored:
            _core.merge(cells, shape, stored, kernel_shape(shape))
        return MinCount.from_cells(cells, shape, self._layout.seed, key)

    def _take_sample(self, blank: Sample, group: int) -> tuple[Sample, int]:
        with (
            self._taking(f"claims_{blank.key}", group) as claims,
            self._taking(f"slots_{blank.key}", group) as slots,
        ):
            entries, lost = _core.sample_from_claims(claims, slots, blank.kind)
        return blank.union(blank._replace(entries=entries)), lost

    @contextmanager
    def _taking(self, name: str, group: int) -> Iterator[memoryview]:
        """A group's part of a map, which is cleared afterwards."""
        size = len(self._memory[name]) // self._groups
        with memoryview(self._memory[name])[group * size : (group + 1) * size] as stored:
            yield stored
            _clear(stored)


def _clear(memory: mmap.mmap | memoryview) -> None:
    ctypes.memset((ctypes.c_char * len(memory)).from_buffer(memory), 0xFF, len(memory))
