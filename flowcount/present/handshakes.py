"""When `half_open` proves nothing, since the ACKs that would cross attempts off go unseen."""

import re
from collections.abc import Iterable

from flowcount.sketch.sample import Samples

UNCONFIRMED = (
    "half_open is no lower bound here and shows no scan: {}, "
    "so finished connections look unanswered too"
)
BY_SAMPLING = "sampling misses most ACKs"
BY_FILTER = "no ACK was seen, as with a filter that passes only SYNs"

_TESTS_FLAGS = re.compile(r"tcpflags|tcp-(syn|ack)|tcp *\[ *(12|13|0xd)\b|ip6 *\[ *53\b")


def passes_only_syns(filters: Iterable[str], samples: Samples | None) -> bool:
    """Neither sign is enough: a scan alone has no ACK, and a filter on flags may pass ACKs."""
    if not samples or "acked" not in samples.answers or not any(map(_TESTS_FLAGS.search, filters)):
        return False
    return bool(samples.by_key["attempt"].entries) and not samples.answers["acked"].estimate().value
