"""Name the hosts and ports that have the most distinct flows, peers or unanswered attempts."""

import json
import os
import re
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

from flowcount.audit.history import Parameters, folder_of
from flowcount.audit.merge import has_sketches
from flowcount.audit.replay import replay_layout, run_replay, sampling_for
from flowcount.audit.who import ask_daemon, ask_sources
from flowcount.capture.files.inputs import problems
from flowcount.capture.files.stream import STDIN
from flowcount.cli import Exit, complain
from flowcount.cli.flags import (
    add_capture_flags,
    add_client_flags,
    client_from,
    selection_from,
    sources_from,
    span_from,
)
from flowcount.cli.progress import TerminalWatcher
from flowcount.client import is_url
from flowcount.errors import UsageError
from flowcount.present.findings import Answer, Findings
from flowcount.present.json import answer_fields
from flowcount.present.who import write_csv
from flowcount.present.wording import covered
from flowcount.sketch.fields import packed
from flowcount.sketch.keys import FIELDS, KEY_TABLE
from flowcount.sketch.selection import ALWAYS, EVERYTHING, NEVER
from flowcount.sketch.who import COUNTS, DEFAULT_TOP, STANDARD_SAMPLES, Query, parse_query
from flowcount.units import format_time, parse_time

EXAMPLES = """
flowcount who scan.pcap               the standard tables
flowcount who --interface eth0 --window 5m
flowcount who scan.pcap --where src_ip=203.0.113.7 --by dst_ip
flowcount who --count peer --by src_ip/24
flowcount who --since today --new-since '30d ago' --count src_ip
"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="SOURCE",
        help="captures, sketch files, history folders or daemons' URLs (default: the local daemon)",
    )
    parser.add_argument(
        "--count",
        metavar="KEY",
        help=f"one of {', '.join(COUNTS)} (default: the six standard tables)",
    )
    parser.add_argument(
        "--by", metavar="FIELD,...", help=f"some of {', '.join(FIELDS)}; src_ip/24 groups by prefix"
    )
    parser.add_argument(
        "--where",
        action="append",
        metavar="FIELD=VALUE",
        help="only this address, prefix, port, range or protocol",
    )
    parser.add_argument(
        "--top", default=DEFAULT_TOP, metavar="N", help=f"rows in a table (default: {DEFAULT_TOP})"
    )
    parser.add_argument(
        "--new-since",
        metavar="SOURCE",
        help="only what this source lacks; or, for a time, what was not seen from then to --since",
    )
    parser.add_argument(
        "--format", type=str.lower, choices=("table", "json", "csv"), default="table"
    )
    group = parser.add_argument_group("for a daemon")
    group.add_argument(
        "--interface", action="append", metavar="NAME", help="a name or a glob (default: all)"
    )
    group.add_argument("--direction", choices=("in", "out", "both"), help="(default: both)")
    group.add_argument("--window", metavar="DURATION", help="(default: the shortest)")
    group = parser.add_argument_group("for captures")
    group.add_argument(
        "--memory",
        "--who-memory",
        dest="budget",
        metavar="SIZE",
        help="memory for the samples (default: 8MiB)",
    )
    group.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: up to 4)")
    add_capture_flags(parser, seed="the other sources', or 0")
    add_client_flags(parser)


def run(flags: Namespace) -> int:
    query = parse_query(flags.count, flags.by, flags.where, flags.top)
    sources = sources_from(flags)
    scope = [("interface", name) for name in flags.interface or ()]
    scope += [(name, value) for name in ("direction", "window") if (value := vars(flags)[name])]
    earliest = _as_time(flags.new_since)
    earlier = None if earliest else flags.new_since
    _refuse_idle_flags(flags, [*sources, *filter(None, [earlier])], scope)
    if flags.new_since in sources and _has_times(flags.new_since) and not flags.since:
        raise UsageError("give --since, so that the time before it can be compared with")
    if earliest and any(re.search("[?&](since|until)=", each) for each in sources):
        raise UsageError("--new-since with a time needs the span in --since, not after a `?`")
    if earliest and not (flags.since and all(map(_has_times, sources))):
        raise UsageError("--new-since with a time needs --since, and a daemon or a history folder")
    scope += span_from(flags)

    read: list[Findings] = []
    if len(sources) == 1 and is_url(sources[0]) and not earlier:
        scope += [("new_since", earliest)] if earliest else []
        answered = ask_daemon(sources[0], query, scope, client_from(flags))
    else:
        answered, read = ask_sources(
            sources,
            earlier,
            query,
            scope,
            client_from(flags),
            lambda paths, seed: _replay(paths, seed, query, flags),
            earliest,
        )
    _write(answered, flags.format)
    for line in (line for each in read for line in problems(each.inputs)):
        complain(line)
    for note in answered.notes:
        complain(f"note: {note}")
    return Exit.DONE if answered.complete else Exit.INCOMPLETE


def _as_time(given: str | None) -> str | None:
    """None if it is a source. A file of that name wins."""
    try:
        return format_time(parse_time(given)) if given and not os.path.exists(given) else None
    except UsageError:
        return None


def _has_times(source: str) -> bool:
    return is_url(source) or bool(folder_of(source))


def _refuse_idle_flags(flags: Namespace, sources: list[str], scope: Parameters) -> None:
    if sources.count(STDIN) > 1:
        raise UsageError("only one source can come from standard input")
    if scope and not any(map(_has_times, sources)):
        raise UsageError(f"--{scope[0][0]} applies only to a daemon")
    sized = (flags.seed, flags.budget) != (None, None)
    selection = selection_from(flags)
    if any(map(_has_times, sources)):
        selection = selection._replace(since=ALWAYS, until=NEVER)
    if (sized or selection != EVERYTHING) and all(map(has_sketches, sources)):
        raise UsageError("samples have their packets, seed and size already: select with --where")


def _replay(paths: Sequence[str], seed: int | None, query: Query, flags: Namespace) -> Findings:
    """The whole budget goes to what was asked, and the counts get next to none."""
    sampling = sampling_for(
        query.question.key if query.question else STANDARD_SAMPLES, flags.budget
    )
    layout = replay_layout(None, 8, 1, "flow", (seed or 0) if flags.seed is None else flags.seed)
    either_way = bool(query.question and KEY_TABLE[query.question.key].lower_end_first)
    selection = selection_from(flags)._replace(where=packed(query.where, either_way=either_way))
    with TerminalWatcher() as watcher:
        return run_replay(
            paths,
            layout._replace(sampling=sampling),
            selection,
            watcher,
            None,
            flags.jobs,
            flags.scheduler,
        )


def _write(answered: Answer, format: str) -> None:
    if format == "json":
        print(json.dumps(answer_fields(answered), indent=2))
    elif format == "csv":
        write_csv(answered, sys.stdout)
    else:
        from flowcount.present.table import write_views

        if not answered.all_read:
            print("INCOMPLETE: part of the input could not be read\n")
        if answered.coverage:
            print(f"{covered(answered.coverage)}\n")
        write_views(answered, sys.stdout)
    sys.stdout.flush()
