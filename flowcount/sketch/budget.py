"""What the sketches of one interface cost, so that a memory budget can be turned into a shape."""

from collections.abc import Callable
from functools import cache, lru_cache

from flowcount.native import _core
from flowcount.sketch.pool import pool_bytes
from flowcount.sketch.sample import Sampling, cell_bytes, key_sizes
from flowcount.sketch.sample_pool import sample_pool_bytes
from flowcount.sketch.shape import Cost, Shape, shape_for_memory
from flowcount.units import MIB

REPLAY_MEMORY = 1 * MIB
RUN_MEMORY = 8 * MIB
WHO_MEMORY = 12 * MIB
_REPLAY_WHO_MEMORY = 8 * MIB
KERNEL_CLAIMS_BYTES, KERNEL_SLOT_BYTES = 128, 40  # see native/packet/claim.h

# While windows are read: one for each direction, their union, and what it is compared with.
_WORKING_SKETCHES = 6


def replay_cost(keys: int) -> Cost:
    return lambda shape: keys * shape.nbytes


def kernel_shape(shape: Shape) -> Shape:
    """How the kernel stores a sketch: each bucket is padded to a cache line."""
    return Shape(max(shape.k, _core.KERNEL_MAX_K), shape.m)


@lru_cache(16)  # each link's shape is a search, and most links are alike
def run_cost(keys: int, horizon: int, *, live: bool) -> Cost:
    """`horizon` is the longest window, in steps."""

    @cache
    def cost(shape: Shape) -> int:
        if live:  # for each direction: the kernel's two buffers, and the step being closed
            directions, steps = 2, 2 * kernel_shape(shape).nbytes + shape.nbytes
        else:  # the step being read, two on their way, and the one being closed
            directions, steps = 1, 4 * shape.nbytes
        each = pool_bytes(shape, horizon) + steps
        return keys * directions * each + _WORKING_SKETCHES * shape.nbytes

    return cost


def replay_sampling_bytes(sampling: Sampling) -> int:
    """See native/sketch/collector.h."""
    k, m = sampling.shape
    cells = k + _core.IPV6_CELLS - 1
    buckets = sum(cells * (8 + key_sizes(key)[0]) + 16 for key in sampling.keys)
    return m * buckets + sampling.answer_bytes


def _without_contacts(keys: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(key for key in keys if key != "contact") or keys


def stretched(memory: int, keys: tuple[str, ...], least: Callable[[tuple[str, ...]], int]) -> int:
    """Earlier releases took a budget with no room for the sample of contacts, so it must do."""
    return max(memory, least(keys)) if memory >= least(_without_contacts(keys)) else memory


def replay_sampling(keys: tuple[str, ...], memory: int | None) -> Sampling:
    """Long buckets keep a sample exact until it is nearly full.

    By default the sample of contacts comes on top of the budget, so that the others have the size
    that files of earlier releases have.
    """
    if memory is None:
        return replay_sampling(_without_contacts(keys), _REPLAY_WHO_MEMORY)._replace(keys=keys)
    shapes = [
        Shape(k, 1 << bits) for bits in range(_core.MAX_BUCKET_BITS - 3) for k in range(32, 64)
    ]
    memory = stretched(memory, keys, lambda some: replay_sampling_bytes(Sampling(shapes[0], some)))
    shape = shape_for_memory(
        memory, lambda shape: replay_sampling_bytes(Sampling(shape, keys)), shapes
    )
    return Sampling(shape, keys)


@lru_cache(16)
def run_sample_cost(keys: tuple[str, ...], horizon: int, *, live: bool) -> Cost:
    @cache
    def cost(shape: Shape) -> int:
        sampling, (k, m) = Sampling(shape, keys), shape
        sample = shape.cells * sum(map(cell_bytes, keys)) + sampling.answer_bytes
        if live:  # the kernel rounds an array's length up to a power of two
            slots = 1 << (k - 1).bit_length()
            buffer = len(keys) * m * (KERNEL_CLAIMS_BYTES + slots * KERNEL_SLOT_BYTES)
            buffer += len(sampling.answer_keys) * kernel_shape(sampling.answer_shape).nbytes
            directions, steps = 2, 2 * buffer
        else:
            directions, steps = 1, replay_sampling_bytes(sampling) + 2 * sample
        return directions * (sample_pool_bytes(sampling, horizon) + steps + sample) + sample

    return cost
