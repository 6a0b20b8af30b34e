"""Sizes, durations and times, as people type and read them.

Durations and times are whole nanoseconds throughout the package.
"""

import re
import time
from datetime import UTC, datetime, timedelta

from flowcount.errors import UsageError

MILLISECOND = 10**6
SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
LAST_TIME = 9 * 10**9 * SECOND  # in 2255: 64 bits of nanoseconds end soon after

_NUMBER = r"(\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})"
_SIZE_UNITS = {
    **dict.fromkeys(("", "b", "byte", "bytes"), 1),
    **dict.fromkeys(("k", "ki", "kib"), KIB),
    **dict.fromkeys(("m", "mi", "mib"), MIB),
    **dict.fromkeys(("g", "gi", "gib"), GIB),
    "kb": 10**3,
    "mb": 10**6,
    "gb": 10**9,
}
_DURATION_UNITS = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), MILLISECOND),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), SECOND),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), MINUTE),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR),
    **dict.fromkeys(("d", "day", "days"), DAY),
    **dict.fromkeys(("w", "week", "weeks"), 7 * DAY),
}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def _scaled(number: str, unit: int) -> int:
    whole, _, fraction = number.partition(".")
    return int(whole + fraction) * unit // int("1" + "0" * len(fraction))


def parse_ratio(text: str) -> float:
    number = text.strip().removesuffix("%")
    try:
        return float(number) / (1 if number == text.strip() else 100)
    except ValueError:
        raise UsageError(f"{text!r} is not a ratio: write it like 1% or 0.01") from None


def parse_size(size: str | int) -> int:
    """Bytes. K, M and G are binary, like KiB; kB, MB and GB are decimal."""
    found = re.fullmatch(rf"{_NUMBER}\s*([a-z]*)", str(size).strip().lower().replace("_", ""))
    if not found or found[2] not in _SIZE_UNITS:
        raise UsageError(f"{size!r} is not a size: write it like 8MiB or 512KiB")
    return _scaled(found[1], _SIZE_UNITS[found[2]])


def parse_duration(duration: str | float | timedelta) -> int:
    """A positive duration. A bare number is seconds."""
    seconds = duration.total_seconds() if isinstance(duration, timedelta) else duration
    text = str(seconds).strip().lower()
    if re.fullmatch(_NUMBER, text):
        text += "s"
    term = rf"{_NUMBER}\s*([a-z]+)\s*"
    terms = re.findall(term, text)
    if not terms or re.sub(term, "", text) or any(unit not in _DURATION_UNITS for _, unit in terms):
        raise UsageError(f"{duration!r} is not a duration: write it like 10s, 5m or 1h30m")
    total = sum(_scaled(number, _DURATION_UNITS[unit]) for number, unit in terms)
    if not MILLISECOND <= total <= 36500 * DAY:
        raise UsageError(f"the duration {duration!r} must be from 1ms to 100 years")
    return total


def parse_span(since: str | None, until: str | None) -> tuple[int, int]:
    """An end that is not given is open."""
    start = 0 if since is None else parse_time(since)
    end = LAST_TIME if until is None else parse_time(until)
    if start >= end:
        raise UsageError(f"since ({format_time(start)}) must be before until ({format_time(end)})")
    return start, end


def parse_time(moment: str | float | datetime) -> int:
    """An ISO date and time (UTC unless it names a zone), Unix seconds, or `2h ago`."""
    nanoseconds = _parse_time(str(moment).strip().lower())
    if nanoseconds is None or not 0 <= nanoseconds < LAST_TIME:
        raise UsageError(
            f"{moment!r} is not a time from 1970 to 2255: write it like 2026-01-31, "
            "'2026-01-31 14:30', 2026-01-31T14:30+01:00, @1769869800, yesterday or '2h ago'"
        )
    return nanoseconds


def _parse_time(text: str) -> int | None:
    now = time.time_ns()
    named = {"now": now, "today": now - now % DAY, "yesterday": now - now % DAY - DAY}
    if text in named:
        return named[text]
    if relative := re.fullmatch(r"(.+) ago", text):
        return now - parse_duration(relative[1])
    # Without the @, a short number is more likely a year or a date than a time in 1970.
    if seconds := re.fullmatch(rf"(?:@|(?=\d{{9}})){_NUMBER}", text):
        return _scaled(seconds[1], SECOND)
    text = re.sub(r"\s*(utc|gmt|z)$", "", text.replace("/", "-"))
    text = re.sub(r"(?<=[ t-])(\d)(?=[ t:-]|$)", r"0\1", re.sub(r"\s+", " ", text))
    try:
        moment = datetime.fromisoformat(re.sub(r" (?=[+-])", "", text).upper())
    except ValueError:
        return None
    return (
        (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000
    )


def format_size(size: int) -> str:
    for name, unit in (("GiB", GIB), ("MiB", MIB), ("KiB", KIB)):
        if size >= unit:
            return f"{size / unit:.4g}{name}"
    return f"{size}B"


def format_size_at_least(size: int) -> str:
    """Rounded up, so that the text can be given back as a budget."""
    kibibytes = -(-size // KIB)
    return f"{kibibytes}KiB" if kibibytes % 1024 else f"{kibibytes // 1024}MiB"


def format_size_exactly(size: int) -> str:
    return str(size) if size % KIB else format_size_at_least(size)


def format_duration(duration: int) -> str:
    """In the largest unit that divides it: 90s, 5m, 1d."""
    for name, unit in (("d", DAY), ("h", HOUR), ("m", MINUTE), ("s", SECOND)):
        if duration % unit == 0:
            return f"{duration // unit}{name}"
    return f"{duration / MILLISECOND:.15g}ms"


def format_time(moment: int) -> str:
    seconds, fraction = divmod(moment, SECOND)
    whole = (_EPOCH + timedelta(seconds=seconds)).strftime("%Y-%m-%dT%H:%M:%S")
    return f"{whole}.{fraction:09d}".rstrip("0").rstrip(".") + "Z"
