"""Why a result is probably not what the user wanted, from the clues that its packets gave."""

from collections import Counter
from collections.abc import Iterator

from flowcount.native import _core
from flowcount.present.wording import plural
from flowcount.sketch.counts import Clues
from flowcount.sketch.selection import Selection, link_type_name

MOSTLY_EXPORTS = (
    "most packets are NetFlow, IPFIX or sFlow: to count the flows that they describe, "
    "give --exports"
)

# All that an idle link carries, so no cause for a word from the daemon.
_HOUSEKEEPING = {
    0x0806: "ARP",
    0x8809: "LACP",
    0x8863: "PPPoE discovery",
    0x8864: "PPP control",
    0x888E: "802.1X",
    0x88CC: "LLDP",
    0x88F7: "PTP",
    0x8902: "Ethernet OAM",
    0x9000: "loopback test",
    _core.LAYER_LLC: "LLC frames, such as spanning tree's",
}
_OBSTACLES = _HOUSEKEEPING | {
    0x880B: "PPP control, or compressed or encrypted PPP",
    0x8847: "MPLS with an unknown payload",
    0x88E5: "encrypted MACsec",
    _core.LAYER_WIFI: "802.11 frames that are encrypted or carry no data",
}
_LIKENESSES = {
    "ethernet": "Ethernet",
    "raw": "raw IP",
    "wifi": "802.11",
    "radiotap": "802.11 with radiotap",
    "sll": "a Linux cooked capture",
    "sll2": "a Linux cooked capture",
}
_FILTER_WORDS = {0x8100: "vlan", 0x88A8: "vlan", 0x9100: "vlan", 0x8864: "pppoes", 0x8847: "mpls"}


def advice(clues: Clues, selection: Selection, *, live: bool = False) -> list[str]:
    def found(first: int, end: int) -> Counter[int]:
        return Counter({clue - first: n for clue, n in clues.found if first <= clue < end})

    def most(some: Counter[int]) -> bool:
        return 2 * some.total() > clues.examined

    obstacles = found(0, _core.CLUE_HIDDEN_BY)
    tunnels = found(_core.CLUE_TUNNEL, _core.CLUE_LIKENESS)
    likenesses = found(_core.CLUE_LIKENESS, 1 << 32)
    if live:
        obstacles = Counter(
            {layer: n for layer, n in obstacles.items() if layer not in _HOUSEKEEPING}
        )
    lines = list(_hidden_by_tags(found(_core.CLUE_HIDDEN_BY, _core.CLUE_TUNNEL), selection))
    # Beacons and acknowledgements may outnumber the frames that show what a capture is.
    if most(likenesses) or (most(obstacles) and 10 * likenesses.total() > obstacles.total()):
        lines.append(_mislabelled(link_type_name(_commonest(likenesses)), live))
    elif most(obstacles):
        lines.append(f"most packets hold no IP: the commonest are {_named(_commonest(obstacles))}")
    if most(tunnels):
        _, title = _core.TUNNELS[_commonest(tunnels) - 1]
        lines.append(
            f"most packets are in a tunnel ({title}), so only its ends were counted: "
            "to count what it carries, give --decapsulate"
        )
    return lines


def _commonest(found: Counter[int]) -> int:
    return found.most_common(1)[0][0]


def _named(layer: int) -> str:
    if layer > 0xFFFF:
        return _OBSTACLES.get(layer, "of a protocol other than IP")
    name = f" ({_OBSTACLES[layer]})" if layer in _OBSTACLES else ""
    return f"of EtherType {layer:#06x}{name}"


def _mislabelled(link_type: str, live: bool) -> str:
    mend = "check the driver's mode" if live else f"give --link-type {link_type}"
    return f"the frames look like {_LIKENESSES[link_type]}, not what their link type says: {mend}"


def _hidden_by_tags(tags: Counter[int], selection: Selection) -> Iterator[str]:
    by_word: Counter[str] = Counter()
    for tag, packets in tags.items():
        by_word[_FILTER_WORDS.get(tag, "")] += packets
    wanted = selection.filter or ""
    for word, packets in by_word.items():
        left_out = f"the filter left out {plural(packets, 'packet')} just for"
        if not word:
            yield f"{left_out} a header that filters cannot see past"
        elif word not in wanted:
            both = f"({wanted}) or ({word} and ({wanted}))"
            yield f"{left_out} a tag: to match those too, write '{both}'"
