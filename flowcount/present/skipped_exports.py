"""Why a part of the flow exports was not counted, for a report and for the daemon's log."""

from flowcount.present.wording import plural

NO_FLAGS = (
    "its TCP records have no flags, so no scan or SYN flood can show: "
    "add TCP's flags to the exporter's template"
)
ODDITIES = {
    "several_senders": (
        "it looks like several senders behind NAT, a proxy or a relay, and they are counted as "
        "one: let each keep its own source address"
    ),
    "no_protocol": (
        "its records have ports but no protocol, so those count as protocol 0 and add no "
        "dst_port: add the protocol to the exporter's template"
    ),
}
_REASONS = {  # what is counted, and what became of it
    "no_template": (
        "data set",
        "came before its template, which the exporter sends now and then, or did not fit it",
    ),
    "no_addresses": ("record", "held no pair of IP addresses"),
    "malformed": (
        "datagram",
        "could not be read to the end, as NetFlow v5 or v9, IPFIX or sFlow v5",
    ),
    "truncated": ("datagram", "lost its end to the capture's snap length: record with -s 0"),
    "fragment": ("datagram", "lacked an IP fragment: filter by host, since a port drops those"),
    "template_limit": ("template", "passed the limits on templates or their fields"),
    "exporter_limit": ("datagram", "came from an exporter over the limit on their number"),
    "refused": ("datagram", "came from a sender outside collect.allow"),
    "failed": ("record", "could not be counted"),
    "unsupported": (
        "packet",
        "held NetFlow v8, or IPFIX over TCP in pieces: export v9 or IPFIX over UDP",
    ),
}


def in_words(reason: str, count: int) -> str:
    noun, fate = _REASONS[reason]
    return f"{plural(count, noun)} {fate if count == 1 else fate.replace(' its ', ' their ')}"
