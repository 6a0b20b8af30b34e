"""Phrases and figures that the formats for people share."""

from collections.abc import Iterator, Sequence
from typing import Any

from flowcount.sketch.selection import FLOW_EXPORTS, is_sampled
from flowcount.text import printable

SAMPLED = "Packets were sampled, so the true counts are at least these, and may be far more"
_BARS = "▁▂▃▄▅▆▇█"
_SKIPPED = {
    "not_ip": "not IP (such as ARP)",
    "fragment": "later fragments, which have no ports",
    "truncated": "cut off before their ports",
    "malformed": "with a broken header",
    "link_type": "of an unknown link type",
}


def count(fields: dict[str, Any]) -> str:
    """An estimate is marked as one, and so is a count of sampled packets."""
    bound = "at least " if fields.get("sampled") else ""
    return f"{bound}{'' if fields['exact'] else '~'}{fields['estimate']:,.0f}"


def interval(fields: dict[str, Any]) -> str:
    if fields["exact"]:
        return "as sampled" if fields.get("sampled") else "exact"
    return f"{fields['lower']:,.0f} to {fields['upper']:,.0f}"


def as_sampled(distinct: dict[str, Any], sampled: bool) -> dict[str, Any]:
    """Each key's fields, marked so that they read "at least" if they are of sampled packets."""
    return {key: fields | {"sampled": sampled} for key, fields in distinct.items()}


def unit(about: dict[str, Any]) -> str:
    return "record" if FLOW_EXPORTS in about["selections"] else "packet"


def brief(number: float) -> str:
    """In at most five characters."""
    for limit, unit in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if number >= 0.9995 * limit:
            return f"{number / limit:.3g}{unit}" if number < 1e15 else ">999T"
    return rate(number)


def rate(number: float) -> str:
    return f"{number:.1f}".removesuffix(".0") if number < 9.95 else f"{number:,.0f}"


def figures(counted: dict[str, Any]) -> list[str]:
    """The packets and counts of an interface or an interval."""
    return [f"{counted['packets']:,}", *map(count, counted["distinct"].values())]


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def readable_time(stamp: str) -> str:
    return stamp.replace("T", " ").removesuffix("Z")


def sparkline(values: Sequence[float], width: int) -> str:
    """From zero up. Where values share a column the largest shows, so no spike is lost."""
    columns, top = min(width, len(values)), max(values, default=0) or 1
    peaks = (
        max(values[n * len(values) // columns : (n + 1) * len(values) // columns])
        for n in range(columns)
    )
    return "".join(_BARS[round(peak / top * (len(_BARS) - 1))] for peak in peaks)


def headline(about: dict[str, Any]) -> str:
    inputs = about["inputs"]
    source = inputs[0]["path"] if len(inputs) == 1 else plural(len(inputs), "input")
    counted = plural(
        about["exports"]["records"] if "exports" in about else about["packets"], unit(about)
    )
    return f"{counted} in {'standard input' if source == '-' else source}"


def notes(about: dict[str, Any]) -> Iterator[str]:
    if about["first_packet"]:
        first, last = (readable_time(about[end])[:19] for end in ("first_packet", "last_packet"))
        yield f"From {first} to {last} UTC"
    if about["selections"]:
        yield f"Selected by: {'; '.join(about['selections'])}"
    if is_sampled(about["selections"]):
        yield SAMPLED
    if about["excluded"]:
        yield f"{plural(about['excluded'], 'packet')} did not match"
    if about["untimed"]:
        yield f"{plural(about['untimed'], 'packet')} had no time: no interval or range holds those"
    if skipped := [f"{n:,} {_SKIPPED[reason]}" for reason, n in about["skipped"].items() if n]:
        yield f"Packets that added no flow: {'; '.join(skipped)}"


def method(about: dict[str, Any]) -> str:
    made = f"flowcount {about['version']}, hash seed {about['sketch']['seed']}."
    if all(fields["exact"] for fields in about["distinct"].values()):
        return made
    return f"~ marks an estimate: the truth lies in its interval 19 times out of 20.\n{made}"


def command(about: dict[str, Any]) -> str:
    """The command that gives these counts again."""
    import shlex

    words = ["flowcount", "replay" if about["parameters"] else "merge"]
    for name, value in about["parameters"].items():
        name = "samples" if name == "who" and value is not True else name
        if value is True:
            words.append(f"--{name}")
        elif value is not None and value is not False:
            words += [
                f"--{name.replace('_', '-')}",
                ",".join(value) if isinstance(value, list) else printable(str(value)),
            ]
    return shlex.join(words + [each["path"] for each in about["inputs"]])
