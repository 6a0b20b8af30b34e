"""How many of a table's rows lie in each of many networks. See native/sketch/networks.h."""

from array import array
from collections.abc import Sequence
from ipaddress import ip_network

from flowcount.native import _core
from flowcount.sketch.table import Table

MAX_NETWORKS = 64


class Networks:
    """Each is a list of prefixes, and they may overlap."""

    def __init__(self, networks: Sequence[Sequence[str]]) -> None:
        self._count = len(networks)
        self._stretches = _stretches(networks, 4), _stretches(networks, 6)

    def rows_in(self, table: Table, *, either_way: bool) -> dict[str, Sequence[int]]:
        """By side, and then for each network: its rows that are not crossed off."""
        counts = array("I", _core.table_networks(table.rows, *self._stretches, either_way))
        return {"src": counts[: self._count], "dst": counts[MAX_NETWORKS:][: self._count]}


def _stretches(networks: Sequence[Sequence[str]], version: int) -> "array[int]":
    spans = [
        (int(prefix.network_address), int(prefix.broadcast_address) + 1, 1 << number)
        for number, prefixes in enumerate(networks)
        for prefix in (ip_network(each, strict=False) for each in prefixes)
        if prefix.version == version
    ]
    words = array("Q")
    for start in sorted({0, *(end for span in spans for end in span[:2])} - {1 << 128}):
        words.extend(divmod(start, 1 << 64) if version == 6 else (start, 0))
        words.append(sum({bit for first, after, bit in spans if first <= start < after}))
    return words
