"""Phrases and figures that the formats for people share."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from flowcount.capture.files.inputs import Input
from flowcount.history.coverage import Coverage
from flowcount.present.findings import Findings
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.selection import FLOW_EXPORTS
from flowcount.text import printable
from flowcount.units import DAY, HOUR, MINUTE, SECOND, format_duration, format_time
from flowcount.version import VERSION

SAMPLED = "Packets were sampled, so the true counts are at least these, and may be far more"
_BARS = "▁▂▃▄▅▆▇█"
_SKIPPED = {
    "not_ip": "not IP (such as ARP)",
    "fragment": "later fragments, which have no ports",
    "truncated": "cut off before their ports",
    "malformed": "with a broken header",
    "link_type": "of an unknown link type",
}


def count(estimate: Estimate, at_least: bool = False) -> str:
    """An estimate is marked as one, and so is a count that is only a lower bound."""
    is_firm = estimate.exact or (at_least and estimate.lower == estimate.upper)
    return f"{'at least ' if at_least else ''}{'' if is_firm else '~'}{estimate.value:,.0f}"


def interval(estimate: Estimate, sampled: bool = False) -> str:
    if estimate.exact:
        return "as sampled" if sampled else "exact"
    return f"{estimate.lower:,.0f} to {estimate.upper:,.0f}"


def unit(findings: Findings) -> str:
    return "record" if FLOW_EXPORTS in findings.census.selections else "packet"


def brief(number: float) -> str:
    """In at most five characters."""
    for limit, unit in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if number >= 0.9995 * limit:
            return f"{number / limit:.3g}{unit}" if number < 1e15 else ">999T"
    return rate(number)


def rate(number: float) -> str:
    return f"{number:.1f}".removesuffix(".0") if number < 9.95 else f"{number:,.0f}"


def figures(packets: int, estimates: dict[str, Estimate], at_least: bool = False) -> list[str]:
    """Of an interface or an interval."""
    return [f"{packets:,}", *(count(each, at_least) for each in estimates.values())]


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def readable_time(time: int) -> str:
    return format_time(time).replace("T", " ").removesuffix("Z")


def duration(length: int) -> str:
    """As it follows "each"."""
    return {5 * MINUTE: "5 minutes", HOUR: "hour", DAY: "day"}.get(length) or format_duration(
        length
    )


def day(time: int) -> str:
    date = datetime.fromtimestamp(time // SECOND, UTC)
    return f"{date:%b} {date.day}"


def clock_time(time: int, now: int) -> str:
    """In UTC, and with its date and year unless those are today's."""
    year, clock = readable_time(time)[:4], readable_time(time)[11:16]
    date = day(time) if readable_time(now).startswith(year) else f"{day(time)} {year}"
    return clock if time // DAY == now // DAY else f"{date}, {clock}"


def against_usual(ratio: float | None) -> str:
    if ratio is None:
        return ""
    if ratio < 0.5:
        return f"{percent(ratio)} of usual"
    return "as usual" if ratio < 2 else f"{ratio:,.0f} times usual"


def sparkline(values: Sequence[float], width: int) -> str:
    """From zero up. Where values share a column the largest shows, so no spike is lost."""
    columns, top = min(width, len(values)), max(values, default=0) or 1
    peaks = (
        max(values[n * len(values) // columns : (n + 1) * len(values) // columns])
        for n in range(columns)
    )
    return "".join(_BARS[round(peak / top * (len(_BARS) - 1))] for peak in peaks)


def headline(findings: Findings) -> str:
    inputs, exports = findings.inputs, findings.exports
    if findings.coverage:
        inputs = [each for each in inputs if each.named] or [Input("the history")]
    source = inputs[0].name if len(inputs) == 1 else plural(len(inputs), "input")
    counted = plural(exports.records if exports else findings.total.packets, unit(findings))
    return f"{counted} in {source}"


def percent(share: float) -> str:
    """Never rounded to all or to nothing, but for the moment that a restart takes."""
    return "under 1%" if 0 < share < 0.01 else f"{min(share, 1 if share > 0.999 else 0.99):.0%}"


def covered(coverage: Coverage) -> str:
    since, until = (readable_time(end)[:19].removesuffix(":00") for end in coverage[:2])
    less = [
        f"{name} {percent(share)}"
        for name, share in sorted(coverage.watched.items())
        if share < coverage.share - 0.1
    ]
    others = f" (less on {', '.join(less) if len(less) < 4 else 'some links'})" if less else ""
    return f"From {since} to {until} UTC, of which {percent(coverage.share)} was watched{others}"


def notes(findings: Findings) -> Iterator[str]:
    if findings.coverage:
        yield covered(findings.coverage)
    elif span := findings.census.span:
        first, last = (readable_time(end)[:19] for end in span)
        yield f"From {first} to {last} UTC"
    if selections := findings.census.selections:
        yield f"Selected by: {'; '.join(sorted(selections))}"
    if findings.sampled:
        yield SAMPLED
    if findings.excluded:
        yield f"{plural(findings.excluded, 'packet')} did not match"
    if findings.untimed:
        yield f"{plural(findings.untimed, 'packet')} had no time: no interval or range holds those"
    if skipped := [f"{n:,} {_SKIPPED[why]}" for why, n in findings.total.skipped.items() if n]:
        yield f"Packets that added no flow: {'; '.join(skipped)}"


def method(findings: Findings) -> str:
    made = f"flowcount {VERSION}{'' if findings.seed is None else f', hash seed {findings.seed}'}."
    if all(each.exact for each in findings.total.estimates().values()):
        return made
    return f"~ marks an estimate: the truth lies in its interval 19 times out of 20.\n{made}"


def command(findings: Findings) -> str:
    """The command that gives these counts again."""
    import shlex

    name = "history" if findings.coverage else "replay" if findings.selection else "merge"
    inputs = [each.public_path for each in findings.inputs if each.named or not findings.coverage]
    return shlex.join(["flowcount", name, *as_flags(findings.parameters()), *inputs])


def as_flags(parameters: dict[str, object]) -> Iterator[str]:
    for name, value in parameters.items():
        name = "samples" if name == "who" and value is not True else name
        if value is not None and value is not False:
            yield f"--{name.replace('_', '-')}"
        if not isinstance(value, bool | None):
            yield ",".join(value) if isinstance(value, list) else printable(str(value))


def spreadsheet_cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # else a spreadsheet would run it
    return value
