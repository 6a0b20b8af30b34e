"""The library's cost for an item, beside DataSketches' HLL."""

import statistics
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

import numpy as np
from datasketches import hll_sketch

from benchmarks.measure import Tables, by_turns
from flowcount import MinCount

ITEMS = 2_000_000


def nanoseconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return (time.perf_counter() - began) / ITEMS * 1e9


def with_hll(items: list[Any]) -> None:
    """The quickest loop that Python has."""
    deque(map(hll_sketch(14).update, items), maxlen=0)


def tables(_: Path) -> Tables:
    numbers = np.random.default_rng(0).integers(0, 1 << 32, ITEMS)
    texts, listed = [f"user {n}" for n in numbers], numbers.tolist()
    ports, addresses = numbers & 0xFFFF, [str(IPv4Address(n)) for n in listed]
    rest = {"src_port": ports, "dst_port": ports[::-1], "protocol": np.full(ITEMS, 6)}
    rows: dict[str, tuple[Callable[[MinCount, Any], None], Any, list[Any] | None]] = {
        "a list of strings": (MinCount.update, texts, texts),
        "a list of integers": (MinCount.update, listed, listed),
        "an integer array, which the HLL gets as a list": (MinCount.update, numbers, listed),
        **{
            f"a table of flows, with addresses as {form}": (
                MinCount.update_flows,
                {"src_ip": column, "dst_ip": column[::-1], **rest},
                None,
            )
            for form, column in (("integers", numbers), ("text", addresses))
        },
    }
    table = [["", "flowcount", "HLL", "times as fast"]]
    for name, (method, items, theirs) in rows.items():
        rivals = {
            "ours": partial(nanoseconds, lambda: method(MinCount(), items)),  # noqa: B023
            "theirs": partial(nanoseconds, partial(with_hll, theirs or [])),
        }
        ours, other = map(statistics.median, by_turns(rivals, 7).values())
        compared = [f"{other:.0f} ns", f"{other / ours:.1f}"] if theirs else ["", ""]
        table.append([name, f"{ours:.1f} ns", *compared])
    yield "library", table
