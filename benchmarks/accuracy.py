"""The paper's claims, by seeded trials through the real dissector, hash and sketch."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import datasketches
import numpy as np

from benchmarks import plots
from benchmarks.measure import CORES, Table, Tables
from benchmarks.traffic import count_into, numbered_flows
from flowcount import Estimate, MinCount

K, M = 8, 128
TRIALS = 4000
PEER_TRIALS, PEER_FLOWS = 1000, 200_000
_CHUNK = 50_000  # stays in the cache while every trial's sketch reads it
ESTIMATORS = {"optimal": "optimal", "log": "ξ3, log", "sqrt": "ξ2, root", "inverse": "ξ1, inverse"}


def trials(count: int, k: int, m: int) -> list[MinCount]:
    return [MinCount(k=k, m=m, seed=1000 + number) for number in range(count)]


def add_flows(sketches: Sequence[MinCount], first: int, end: int) -> Sequence[MinCount]:
    """Consecutive source addresses: the kind of input that a weak hash fails on."""

    def add_to(some: Sequence[MinCount]) -> None:
        for start in range(first, end, _CHUNK):
            capture = numbered_flows(start, min(_CHUNK, end - start), "addresses")
            for sketch in some:
                count_into(sketch, capture)

    with ThreadPoolExecutor(len(CORES)) as pool:
        list(pool.map(add_to, [sketches[n :: len(CORES)] for n in range(len(CORES))]))
    return sketches


def errors(values: Iterable[float], truth: int) -> tuple[float, float]:
    """The bias and the root mean square error, as fractions of the truth."""
    relative = np.fromiter(values, float) / truth - 1
    return float(relative.mean()), float(np.sqrt((relative**2).mean()))


def covered(estimates: Sequence[Estimate], truth: int) -> float:
    return sum(each.lower <= truth <= each.upper for each in estimates) / len(estimates)


def against_the_count() -> Table:
    sketches, done, points = trials(TRIALS, K, M), 0, []
    for truth in sorted({round(10 ** (n / 4)) for n in range(33)}):
        sketches = sketches[: TRIALS if truth <= 10**6 else TRIALS // 10]
        add_flows(sketches, done, done := truth)
        estimates = [each.estimate() for each in sketches]
        paper = errors((each.estimate("paper").value for each in sketches), truth)
        ours = errors(map(float, estimates), truth)
        points.append(plots.Point(truth, len(sketches), *ours, covered(estimates, truth), *paper))
    plots.error_against_count(points, sketches[0].relative_error)
    return [
        ["θ", "trials", "bias", "error", "95% interval holds θ", "error of the plain formula"],
        *(
            [
                *(
                    f"{point.truth:,}",
                    f"{point.trials:,}",
                    f"{point.bias:+.2%}",
                    f"{point.error:.2%}",
                ),
                *(f"{point.coverage:.1%}", f"{point.paper_error:,.1%}"),
            ]
            for point in points
            if str(point.truth).rstrip("0") == "1"
        ),
    ]


def against_giroire() -> Table:
    truth, table = 100_000, [["k", "m", *ESTIMATORS.values()]]
    for k, m in ((3, 256), (8, 128), (16, 64)):
        sketches, bound = add_flows(trials(TRIALS, k, m), 0, truth), 1 / math.sqrt(k * m)
        found = (
            errors((each.estimate(name).value for each in sketches), truth) for name in ESTIMATORS
        )
        table.append([str(k), str(m), *(f"{error / bound:.2f}" for _, error in found)])
    return table


def against_the_shape() -> Table:
    truth, table = (
        100_000,
        [["k", "m", "trials", "1/√(km−2)", "error", "bias", "the bias's own error"]],
    )
    shapes = [(k, 1024 // k, TRIALS) for k in (2, 8, 64, 1024)] + [(16, 1, 10 * TRIALS)]
    for k, m, count in shapes:
        sketches = add_flows(trials(count, k, m), 0, truth)
        bias, error = errors((each.estimate().value for each in sketches), truth)
        figures = (f"{sketches[0].relative_error:.2%}", f"{error:.2%}", f"{bias:+.2%}")
        table.append([str(k), str(m), f"{count:,}", *figures, f"{error / math.sqrt(count):.2%}"])
    return table


def _theta(sketch: Any) -> tuple[float, int]:
    sketch.trim()  # to its nominal size, as it would be stored
    return sketch.get_estimate(), len(sketch.compact().serialize())


PEERS: dict[str, tuple[Callable[[], Any], Callable[[Any], tuple[float, int]]]] = {
    "Theta": (lambda: datasketches.update_theta_sketch(10), _theta),
    "HLL, 4 bits": (
        lambda: datasketches.hll_sketch(10, datasketches.HLL_4),
        lambda sketch: (sketch.get_estimate(), len(sketch.serialize_compact())),
    ),
    "CPC": (
        lambda: datasketches.cpc_sketch(10),
        lambda sketch: (sketch.get_estimate(), len(sketch.serialize())),
    ),
}


def peer_trial(name: str, trial: int) -> tuple[float, int]:
    make, read = PEERS[name]
    sketch = make()
    for item in range(trial * PEER_FLOWS, (trial + 1) * PEER_FLOWS):
        sketch.update(item)
    return read(sketch)


def against_datasketches() -> Table:
    ours = add_flows(trials(PEER_TRIALS, K, M), 0, PEER_FLOWS)
    runs = {"MinCount": [(each.estimate().value, each.nbytes) for each in ours]}
    with ProcessPoolExecutor(len(CORES)) as pool:
        for name in PEERS:
            runs[name] = list(pool.map(peer_trial, [name] * PEER_TRIALS, range(PEER_TRIALS)))
    table, needed = [["", "bytes", "error", "bytes for 1% error", "over MinCount's"]], {}
    for name, results in runs.items():
        _, error = errors((estimate for estimate, _ in results), PEER_FLOWS)
        size = float(np.mean([size for _, size in results]))
        needed[name] = size * (error / 0.01) ** 2
        ratio = needed[name] / needed["MinCount"]
        table.append(
            [name, f"{size:,.0f}", f"{error:.2%}", f"{needed[name]:,.0f}", f"{ratio:.2f}×"]
        )
    plots.bytes_for_one_percent(needed)
    return table


def tables(_: Path) -> Tables:
    yield "count", against_the_count()
    yield "giroire", against_giroire()
    yield "shape", against_the_shape()
    yield "datasketches", against_datasketches()
