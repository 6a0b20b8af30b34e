"""Estimates as people are shown them: never more flows than packets, nor a part over its whole.

An unbiased estimate errs both ways, so it can pass such a bound. Programs get it as it is.
"""

from typing import Any

from flowcount.present.findings import Findings, distinct_fields, overview
from flowcount.present.wording import as_sampled
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.keys import KEY_TABLE, Need
from flowcount.sketch.selection import is_sampled
from flowcount.sketch.timeline import Timeline

Estimates = dict[str, Estimate]
_HAVE_ADDRESSES_ALONE = ("fragment", "truncated", "malformed")


def at_most(part: Estimate, whole: Estimate) -> Estimate:
    value, upper = min(part.value, whole.value), min(part.upper, whole.upper)
    return part._replace(value=value, lower=min(part.lower, value), upper=max(upper, value))


def at_least(whole: Estimate, count: float) -> Estimate:
    value = max(whole.value, count)
    return whole._replace(value=value, lower=max(whole.lower, count), upper=max(whole.upper, value))


def estimate_of(fields: dict[str, Any]) -> Estimate:
    return Estimate(*fields.values())


def bounded(
    own: Estimates, packets: float, whole: Estimates | None = None, *, all_flows: bool = False
) -> Estimates:
    """With `all_flows`, every packet that has addresses has a flow too."""
    shown = dict(own)
    parts = (
        [
            key
            for key in own
            if key != "flow" and (all_flows or KEY_TABLE[key].need != Need.ADDRESSES)
        ]
        if "flow" in own
        else []
    )
    for key in parts:
        if own[key].exact:
            shown["flow"] = at_least(shown["flow"], own[key].value)
    for key, estimate in shown.items():
        shown[key] = at_most(estimate, Estimate(packets, 0, packets, packets, True))
        if whole:
            shown[key] = at_most(shown[key], whole[key])
    return shown | {key: at_most(shown[key], shown["flow"]) for key in parts}


def for_people(findings: Findings) -> tuple[dict[str, Any], Timeline | None]:
    """The overview and the timeline."""
    about, timeline = overview(findings), findings.timeline
    all_flows = not any(about["skipped"][reason] for reason in _HAVE_ADDRESSES_ALONE)

    def estimates(counted: dict[str, Any]) -> Estimates:
        return {key: estimate_of(fields) for key, fields in counted["distinct"].items()}

    total, interfaces = estimates(about), list(map(estimates, about["interfaces"]))
    for key in total:  # an exact part is a fact, so it is the whole that gives way
        parts = [each[key] for each in interfaces]
        parts += [estimate for _, estimate in timeline.series(key)] if timeline else []
        total[key] = at_least(total[key], max((p.value for p in parts if p.exact), default=0))
    total = bounded(total, about["packets"] - about["skipped"]["not_ip"], all_flows=all_flows)
    sampled = is_sampled(about["selections"])
    about["distinct"] = as_sampled(distinct_fields(total), sampled)
    for interface, own in zip(about["interfaces"], interfaces, strict=True):
        plausible = bounded(own, interface["packets"], total, all_flows=all_flows)
        interface["distinct"] = as_sampled(distinct_fields(plausible), sampled)
    if timeline is None:
        return about, None
    shown = Timeline(timeline.length, tuple(total))
    for start, packets, own in timeline:
        shown.append(
            start, packets, list(bounded(own, packets, total, all_flows=all_flows).values())
        )
    return about, shown


def compared_for_people(comparison: dict[str, Any]) -> dict[str, dict[str, Estimate]]:
    """By key: both sides, and the three parts."""
    rows = comparison["distinct"]
    a, b = (
        bounded({key: estimate_of(rows[key][side]) for key in rows}, comparison[side]["packets"])
        for side in "ab"
    )
    shown = {key: {"a": a[key], "b": b[key]} for key in rows}
    for part, wholes in (("both", (a, b)), ("only_a", (a,)), ("only_b", (b,))):
        for key, row in rows.items():
            shown[key][part] = estimate_of(row[part])
            for whole in wholes:
                shown[key][part] = at_most(shown[key][part], whole[key])
    return shown
