"""What stands out in an audit, in a few sentences."""

from collections.abc import Iterator
from statistics import median

from flowcount.present import who, wording
from flowcount.present.findings import Answer, Findings
from flowcount.sketch.keys import KEY_TABLE
from flowcount.sketch.timeline import Timeline
from flowcount.sketch.who import HALF_OPEN
from flowcount.units import format_duration

_NOTABLE_RISE = 3  # times the median interval
_NOTABLE_ATTEMPTS = 500  # as in the scan alert


def highlights(findings: Findings, timeline: Timeline | None, answer: Answer) -> Iterator[str]:
    if not findings.total.packets:
        return
    if findings.sampled:
        yield f"{wording.SAMPLED}."
    if timeline and len(timeline) > 1:
        yield _peak(timeline, findings.census.layout.keys[0])
    yield from (f"{each}." for each in answer.caveats)
    views = [view for view in answer.views if not answer.is_unconfirmed(view)]
    first = {(v.question.count, who.grouped_by(v)): v.rows[0] for v in views if v.rows}
    scanner, target = (
        row
        if (row := first.get((HALF_OPEN, field))) and row.estimate.lower >= _NOTABLE_ATTEMPTS
        else None
        for field in ("src_ip", "dst_ip")
    )
    attempts = who.noun(HALF_OPEN)
    if scanner:
        made = f"made {wording.count(scanner.estimate)} {attempts}"
        yield f"In all, {scanner.group['src_ip']} {made}, as a scanner does."
    if target:
        spread = not scanner or 2 * scanner.estimate.value < target.estimate.value
        cause = ", from many sources, as in a SYN flood" if spread else ""
        suffered = f"{wording.count(target.estimate)} {attempts}{cause}"
        yield f"{target.group['dst_ip']} was the target of {suffered}."
    if not scanner and not target and any(view.question.count == HALF_OPEN for view in views):
        yield f"No host stands out by its {attempts}."
        if busiest := first.get(("flow", "src_ip")):
            yield f"{busiest.group['src_ip']} sent the most flows: {busiest.share:.0%} of them."


def _peak(timeline: Timeline, key: str) -> str:
    series = list(timeline.series(key))
    start, peak = max(series, key=lambda point: point[1].value)
    usual = median(estimate.value for _, estimate in series)
    rise = (
        f", {peak.value / usual:,.0f} times the median"
        if peak.value >= _NOTABLE_RISE * usual > 0
        else ""
    )
    size = f"{'' if peak.exact else 'about '}{peak.value:,.0f}"
    when = f"{format_duration(timeline.length)} from {wording.readable_time(start)}"
    return f"{KEY_TABLE[key].title} peaked at {size} in the {when} UTC{rise}."
