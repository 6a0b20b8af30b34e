"""Estimates as people are shown them: never more flows than packets, nor a part over its whole.

An unbiased estimate errs both ways, so it can pass such a bound. Programs get it as it is.
"""

from typing import NamedTuple

from flowcount.present.findings import Comparison, Findings, Overlap
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.keys import KEY_TABLE, Need
from flowcount.sketch.timeline import Timeline

Estimates = dict[str, Estimate]
_HAVE_ADDRESSES_ALONE = ("fragment", "truncated", "malformed")


def at_most(part: Estimate, whole: Estimate) -> Estimate:
    value, upper = min(part.value, whole.value), min(part.upper, whole.upper)
    return part._replace(value=value, lower=min(part.lower, value), upper=max(upper, value))


def at_least(whole: Estimate, count: float) -> Estimate:
    value = max(whole.value, count)
    return whole._replace(value=value, lower=max(whole.lower, count), upper=max(whole.upper, value))


def bounded(
    own: Estimates, packets: float, whole: Estimates | None = None, *, all_flows: bool = False
) -> Estimates:
    """With `all_flows`, every packet that has addresses has a flow too."""
    shown = dict(own)  # contacts can outnumber flows, by those of ARP
    parts = [key for key in own if key not in ("flow", "contact")] if "flow" in own else []
    if not all_flows:
        parts = [key for key in parts if KEY_TABLE[key].need >= Need.FLOW]
    for key in parts:
        if own[key].exact:
            shown["flow"] = at_least(shown["flow"], own[key].value)
    for key, estimate in shown.items():
        shown[key] = at_most(estimate, Estimate(packets, 0, packets, packets, True))
        if whole:
            shown[key] = at_most(shown[key], whole[key])
    return shown | {key: at_most(shown[key], shown["flow"]) for key in parts}


class Figures(NamedTuple):
    total: Estimates
    interfaces: list[tuple[str, int, Estimates]]  # each one's name and packets too
    timeline: Timeline | None


def for_people(findings: Findings) -> Figures:
    counts, timeline = findings.total, findings.timeline
    all_flows = not any(counts.skipped[reason] for reason in _HAVE_ADDRESSES_ALONE)
    total = counts.estimates()
    interfaces = [
        (name, each.packets, each.estimates())
        for name, each in sorted(findings.census.interfaces.items())
    ]
    for key in total:  # an exact part is a fact, so it is the whole that gives way
        parts = [own[key] for _, _, own in interfaces]
        parts += [estimate for _, estimate in timeline.series(key)] if timeline else []
        total[key] = at_least(total[key], max((p.value for p in parts if p.exact), default=0))
    total = bounded(total, counts.packets - counts.skipped["not_ip"], all_flows=all_flows)
    interfaces = [
        (name, packets, bounded(own, packets, total, all_flows=all_flows))
        for name, packets, own in interfaces
    ]
    if timeline is None:
        return Figures(total, interfaces, None)
    shown = Timeline(timeline.length, tuple(total))
    for start, packets, own in timeline:
        shown.append(
            start, packets, list(bounded(own, packets, total, all_flows=all_flows).values())
        )
    return Figures(total, interfaces, shown)


def compared_for_people(comparison: Comparison) -> dict[str, Overlap]:
    rows = comparison.overlaps
    a = bounded({key: row.a for key, row in rows.items()}, comparison.a.total.packets)
    b = bounded({key: row.b for key, row in rows.items()}, comparison.b.total.packets)
    return {
        key: row._replace(
            a=a[key],
            b=b[key],
            both=at_most(at_most(row.both, a[key]), b[key]),
            only_a=at_most(row.only_a, a[key]),
            only_b=at_most(row.only_b, b[key]),
        )
        for key, row in rows.items()
    }
