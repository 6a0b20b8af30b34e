"""From a sketch to a count. docs/accuracy.md derives and measures these formulas.

Hashes lie in [0, 1), cut into m buckets. X_i is the distance of bucket i's k-th smallest value
from the bucket's left edge, or the bucket's whole width 1/m if it is not full.

    N = values stored        F = full buckets        S = sum of X_i

S is the share of the hash range in which the sketch holds every value that it has seen.
"""

import math
import operator
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from flowcount.sketch.shape import Shape

VALUE_RANGE = 1 << 32
Z_95 = 1.96


class Estimate(NamedTuple):
    """A count, its standard error, and its 95% interval."""

    value: float
    stderr: float
    lower: float
    upper: float
    exact: bool

    def __float__(self) -> float:
        return self.value

    def __int__(self) -> int:
        return round(self.value)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def __format__(self, spec: str) -> str:
        if not spec:
            return str(self)
        return format(int(self) if spec.endswith("d") else self.value, spec)

    def _operands(self, other: Any) -> tuple[Any, Any]:
        """Beside a number it is its value. Beside anything else it stays a tuple."""
        if isinstance(other, Estimate):
            return tuple(self), tuple(other)
        return self.value if hasattr(type(other), "__float__") else tuple(self), other

    def __eq__(self, other: object) -> Any:
        return operator.eq(*self._operands(other))

    def __ne__(self, other: object) -> Any:
        return operator.ne(*self._operands(other))

    def __lt__(self, other: object) -> Any:
        return operator.lt(*self._operands(other))

    def __le__(self, other: object) -> Any:
        return operator.le(*self._operands(other))

    def __gt__(self, other: object) -> Any:
        return operator.gt(*self._operands(other))

    def __ge__(self, other: object) -> Any:
        return operator.ge(*self._operands(other))

    def __add__(self, other: Any) -> Any:
        return self._reckon(operator.add, other)

    def __radd__(self, other: Any) -> Any:
        return self._reckon(lambda own, its: operator.add(its, own), other)

    def __sub__(self, other: Any) -> Any:
        return self._reckon(operator.sub, other)

    def __rsub__(self, other: Any) -> Any:
        return self._reckon(lambda own, its: operator.sub(its, own), other)

    def __mul__(self, other: Any) -> Any:
        return self._reckon(operator.mul, other)

    def __rmul__(self, other: Any) -> Any:
        return self._reckon(lambda own, its: operator.mul(its, own), other)

    def __truediv__(self, other: Any) -> Any:
        return self._reckon(operator.truediv, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._reckon(lambda own, its: operator.truediv(its, own), other)

    def _reckon(self, operation: Callable[[Any, Any], Any], other: Any) -> Any:
        """A plain number, with no interval; or `estimate * 2` would be a tuple of ten."""
        is_number = hasattr(type(other), "__float__")
        return operation(self.value, float(other)) if is_number else operation(tuple(self), other)

    def __hash__(self) -> int:
        """It equals both its value and its tuple, and can hash like only one of them.

        A whole number is what a program would look for in a set. No program knows a fraction.
        """
        return hash(self.value) if self.value % 1 == 0 else hash(tuple(self))

    def __str__(self) -> str:
        if self.exact:
            return f"{self.value:,.0f} (exact)"
        return f"{self.value:,.0f} (95%: {self.lower:,.0f} to {self.upper:,.0f})"


class Summary(NamedTuple):
    shape: Shape
    stored: int
    full_buckets: int
    kth_sum: int  # of the full buckets' last cells

    @property
    def share(self) -> float:
        """S."""
        return (self.kth_sum / VALUE_RANGE + (self.shape.m - self.full_buckets)) / self.shape.m

    @property
    def value(self) -> float:
        """(N - F/m) / S: the paper's (km - 1) / S once all buckets are full, N while none is."""
        return (self.stored - self.full_buckets / self.shape.m) / self.share


def optimal(summary: Summary) -> Estimate:
    value, stored = summary.value, float(summary.stored)
    margin = Z_95 * value * math.sqrt((1 - summary.share) / max(stored - 2, 1))
    return Estimate(
        value=value,
        stderr=value * summary.shape.relative_error,
        lower=max(value - margin, stored),
        upper=max(value + margin, stored),
        exact=summary.full_buckets == 0,
    )


def part_of_union(union: Summary, found: int) -> Estimate:
    """The size of a part of a union, `found` of whose stored values belong to that part."""
    share = union.share
    value = union.value * found / union.stored if found else 0.0
    stderr = math.sqrt(found * (1 - share)) / share
    upper_if_none_found = 3 * (1 - share) / share
    return Estimate(
        value=value,
        stderr=stderr,
        lower=max(value - Z_95 * stderr, float(found)),
        upper=max(value + Z_95 * stderr, upper_if_none_found, float(found)),
        exact=union.full_buckets == 0,
    )


def share_of_union(union: Summary, found: int) -> Estimate:
    """The same part as a fraction, with Wilson's interval for a sample without replacement."""
    fraction = found / union.stored if found else 0.0
    if union.full_buckets == 0:
        return Estimate(fraction, 0.0, fraction, fraction, exact=True)
    weight = (1 - union.share) / union.stored
    variance, pull = fraction * (1 - fraction) * weight, Z_95**2 * weight
    centre = (fraction + pull / 2) / (1 + pull)
    margin = math.sqrt(Z_95**2 * variance + pull**2 / 4) / (1 + pull)
    lower, upper = min(centre - margin, fraction), max(centre + margin, fraction)
    return Estimate(fraction, math.sqrt(variance), max(lower, 0.0), min(upper, 1.0), exact=False)


def group_of_sample(found: int, share: float, scale: float) -> Estimate:
    """A group that has `found` keys in a sample of that `share`, each standing for `scale`.

    `found` is binomial, and often small. The interval is Wilson's, corrected for continuity.
    """
    spread = Z_95 * math.sqrt(max(1 - share, 0))

    def size(keys: float, side: int) -> float:
        return (side * spread / 2 + math.sqrt(spread**2 / 4 + max(keys, 0))) ** 2 / share

    value = found * scale
    lower = max(math.ceil(size(found - 0.5, -1)), found) if found else 0
    upper = math.floor(size(found + 0.5, 1))
    stderr = math.sqrt(found * max(1 - share, 0)) / share
    return Estimate(value, stderr, min(float(lower), value), max(float(upper), value), exact=False)


def size_surely_sampled(keys: int, share: float) -> int:
    """The size from which a group has that many keys in the sample 95% of the time."""

    def is_enough(size: int) -> bool:
        fewer = (
            math.comb(size, n) * share**n * max(1 - share, 0) ** (size - n) for n in range(keys)
        )
        return sum(fewer) <= 0.05

    return keys + bisect_left(range(keys, math.ceil(2 * keys / share)), True, key=is_enough)


def _paper(k: int, x: Sequence[float]) -> float:
    return (k * len(x) - 1) / math.fsum(x)


def _inverse(k: int, x: Sequence[float]) -> float:
    return (k - 1) / len(x) * math.fsum(1 / each for each in x)


def _square_root(k: int, x: Sequence[float]) -> float:
    m, gamma_ratio = len(x), math.exp(math.lgamma(k - 0.5) - math.lgamma(k))
    return math.fsum(1 / math.sqrt(each) for each in x) ** 2 / (
        m / (k - 1) + m * (m - 1) * gamma_ratio**2
    )


def _logarithm(k: int, x: Sequence[float]) -> float:
    m = len(x)
    return math.exp(m * (math.lgamma(k) - math.lgamma(k - 1 / m)) - math.fsum(map(math.log, x)) / m)


# The paper's formula as it stands, and Giroire's three. All assume that every bucket is full.
CLASSICAL: dict[str, Callable[[int, Sequence[float]], float]] = {
    "paper": _paper,
    "inverse": _inverse,
    "sqrt": _square_root,
    "log": _logarithm,
}
