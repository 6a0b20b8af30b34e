"""Values and columns of numpy, pandas, Polars and Arrow, none of which is imported here."""

import math
import operator
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from typing import Any

_MISSING_TYPES = ("NAType", "NaTType", "MaskedConstant")
_DROP_MISSING = ("dropna", "drop_nulls", "drop_null", "compressed")
_TO_LIST = ("to_pylist", "to_list", "tolist")
_NUMBER_FORMATS = tuple("bhilqnBHILQN?fd")


def plain(value: Any) -> Any:
    """None if it is missing, and an int if it is a whole number; else as it is.

    pandas turns a column of integers into floats as soon as one is missing.
    """
    kind = type(value)
    if kind in (int, str) or value is None:
        return value
    if kind.__name__ in _MISSING_TYPES:
        return None
    if hasattr(kind, "as_py"):
        return plain(value.as_py())
    if kind.__module__ == "numpy" and kind.__name__.startswith("bool"):
        return int(value)
    with suppress(TypeError):
        return operator.index(value)
    if isinstance(value, Real) and not math.isinf(value):
        number = float(value)
        return None if math.isnan(number) else int(number) if number.is_integer() else value
    return value


def is_table(items: object) -> bool:
    return hasattr(type(items), "columns")


def without_missing(column: Any) -> Any:
    """Before it becomes an array, where they would make floats of large integers."""
    drop = next((name for name in _DROP_MISSING if hasattr(type(column), name)), None)
    return getattr(column, drop)() if drop else column


def as_numbers(column: Any) -> memoryview | None:
    """With no copy, where the column's library allows."""
    if hasattr(type(column), "compressed"):  # a masked array's buffer has the masked values too
        return None
    kind = str(getattr(column, "dtype", None) or getattr(column, "type", "int")).lower()
    if kind.startswith(("str", "large_", "obj", "utf8", "bin")):  # not worth converting twice
        return None
    try:
        view = memoryview(column.__array__() if hasattr(type(column), "__array__") else column)
    except (TypeError, ValueError, ImportError):
        return None
    return view if view.ndim == 1 and view.format.lstrip("@=<>!") in _NUMBER_FORMATS else None


def as_objects(column: Any) -> Iterable[Any]:
    convert = next((name for name in _TO_LIST if hasattr(type(column), name)), None)
    is_time = getattr(getattr(column, "dtype", None), "kind", "") in ("m", "M")  # numpy gives ints
    objects: Iterable[Any] = getattr(column, convert)() if convert and not is_time else column
    return objects
