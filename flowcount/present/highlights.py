"""What stands out in an audit beside its events, in a few sentences."""

from collections.abc import Iterator
from statistics import median

from flowcount.present import who, wording
from flowcount.present.findings import Answer, Findings
from flowcount.sketch.keys import KEY_TABLE
from flowcount.sketch.timeline import Timeline
from flowcount.units import format_duration

_NOTABLE_RISE = 3  # times the median interval


def highlights(findings: Findings, timeline: Timeline | None, answer: Answer) -> Iterator[str]:
    if not findings.total.packets:
        return
    if findings.sampled:
        yield f"{wording.SAMPLED}."
    if timeline and len(timeline) > 1:
        yield _peak(timeline, findings.census.layout.keys[0])
    yield from (f"{each}." for each in answer.caveats)
    first = {
        (v.question.count, who.grouped_by(v)): v.rows[0] for v in answer.views if v.outstanding
    }
    if (busiest := first.get(("flow", "src_ip"))) and not (
        findings.events and findings.events.events
    ):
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
