"""The pictures in docs/accuracy.md."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from benchmarks.measure import DOCS

BLUE, ORANGE, GREY = "#1f63c6", "#e08a12", "#7b8594"


class Point(NamedTuple):
    truth: int
    trials: int
    bias: float
    error: float
    coverage: float
    paper_bias: float
    paper_error: float


def _save(figure: Figure, name: str) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / name, dpi=110, metadata={"Software": None})


def error_against_count(points: Sequence[Point], stated_error: float) -> None:
    figure = Figure(figsize=(8, 5), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    truths = [point.truth for point in points]
    above.axhline(100 * stated_error, color=GREY, linestyle=":", label="1/√(km−2)")
    plain = [100 * point.paper_error for point in points]
    above.plot(truths, plain, color=ORANGE, marker=".", label="the paper's plain formula")
    above.plot(truths, [100 * p.error for p in points], color=BLUE, marker=".", label="flowcount")
    above.set(xscale="log", ylim=(-0.2, 10), ylabel="root mean square error, %")
    above.legend(frameon=False)
    below.axhline(95, color=GREY, linestyle=":")
    below.plot(truths, [100 * point.coverage for point in points], color=BLUE, marker=".")
    below.set(ylim=(88, 101), xlabel="true count θ", ylabel="interval holds θ, %")
    _save(figure, "error.png")


def bytes_for_one_percent(needed: dict[str, float]) -> None:
    figure = Figure(figsize=(8, 2), layout="constrained")
    axes = figure.subplots()
    names = sorted(needed, key=needed.__getitem__)
    colours = [BLUE if name == "MinCount" else GREY for name in names]
    axes.bar_label(
        axes.barh(names, [needed[name] / 1024 for name in names], color=colours), fmt=" %.1f"
    )
    axes.set(xlabel="KiB for a standard error of 1%")
    _save(figure, "bytes.png")
