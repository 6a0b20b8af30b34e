"""Counting a table of flows, column by column."""

import math
import warnings
from array import array
from functools import cache
from ipaddress import IPv4Address, ip_address
from typing import Any

from flowcount.errors import UsageError
from flowcount.native import _core
from flowcount.sketch.keys import FIELDS, KEY_TABLE, VERDICTS, protocol_number
from flowcount.sketch.values import as_numbers, as_objects, plain

_UNSET = (None, "", "-", "unknown_transport")  # as Zeek and cloud flow logs write it
_EITHER_ICMP = -1  # see native/sketch/columns.h


def add_flows(tally: _core.Tally, key: str, table: Any) -> None:
    """Only the columns that the key needs are read."""
    fields = KEY_TABLE[key].fields
    needed = {*fields, *["protocol"] * ("dst_port" in fields)}
    given = {name: _column(table, name) for name in FIELDS if name in needed}
    rows, *other_lengths = {len(column) for column in given.values()}
    if other_lengths:
        lengths = ", ".join(f"{name} has {len(column):,}" for name, column in given.items())
        raise UsageError(f"the columns differ in length: {lengths}")
    columns = (_readable(name, given[name]) if name in given else None for name in FIELDS)
    counted = _core.add_flow_rows(tally, rows, *columns)
    if counted < rows:
        row = {name: list(as_objects(column))[counted] for name, column in given.items()}
        raise UsageError(f"row {counted} is out of range, or mixes IPv4 and IPv6: {row}")
    if rows and not tally.packets()[VERDICTS.index("flow")]:
        warnings.warn(f"no row was counted: each lacks one of {', '.join(given)}", stacklevel=3)


def _column(table: Any, name: str) -> Any:
    try:
        return table[name]
    except TypeError:
        raise TypeError(
            "update_flows() takes a dict of columns or a DataFrame: collect a lazy one, "
            "and use update() for Flows"
        ) from None
    except Exception:  # each library raises its own kind
        raise UsageError(
            f"the table has no column {name}: rename its columns to {', '.join(FIELDS)}"
        ) from None


def _readable(name: str, column: Any) -> bytes | memoryview:
    if (numbers := as_numbers(column)) is not None:
        return numbers
    try:
        if name.endswith("_ip"):
            return _core.pack_addresses(tuple(as_objects(column)), _address)
        number = cache(_protocol if name == "protocol" else _port)
        return memoryview(array("d", map(number, as_objects(column))))
    except (ValueError, TypeError, OverflowError) as error:
        raise UsageError(f"column {name}: {error}") from None


def _address(given: Any) -> bytes:
    if (value := plain(given)) in _UNSET:
        return b""
    if isinstance(value, str):
        value = int(value) if value.isdecimal() else value.strip()
    return (IPv4Address(value) if isinstance(value, int) else ip_address(value)).packed


def _port(given: Any) -> float:
    return math.nan if (value := plain(given)) in _UNSET else float(value)


def _protocol(given: Any) -> float:
    if (value := plain(given)) in _UNSET:
        return math.nan
    return _EITHER_ICMP if str(value).lower() == "icmp" else protocol_number(value)
