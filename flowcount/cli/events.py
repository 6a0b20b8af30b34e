"""List the scans, floods and surges that a daemon has seen, or that captures hold."""

import json
import sys
from argparse import ArgumentParser, Namespace

from flowcount.audit.events import gather, joined
from flowcount.audit.history import folder_of
from flowcount.audit.merge import has_sketches
from flowcount.audit.replay import replay_layout, run_replay
from flowcount.capture.files.inputs import problems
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
from flowcount.daemon.config.setting import settings_of
from flowcount.daemon.config.settings import Events
from flowcount.errors import UsageError
from flowcount.events.judge import Rules
from flowcount.present.findings import EventLog
from flowcount.present.json import event_log_fields
from flowcount.present.wording import covered
from flowcount.sketch.selection import ALWAYS, EVERYTHING, NEVER
from flowcount.text import is_among

EXAMPLES = """
flowcount events                      what the daemon on this machine has seen
flowcount events --since yesterday --interface wan0
flowcount events captures/ --format json
"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="SOURCE",
        help="captures, history folders or daemons' URLs (default: the local daemon)",
    )
    parser.add_argument(
        "--interface", action="append", metavar="NAME", help="a name or a glob (default: all)"
    )
    parser.add_argument(
        "--format", type=str.lower, choices=("table", "json", "csv"), default="table"
    )
    group, table = parser.add_argument_group("for captures"), settings_of(Events)
    group.add_argument("--ignore", action="append", metavar="PREFIX", help=table["ignore"].help)
    group.add_argument("--sensitivity", metavar="LEVEL", help="low, normal (the default) or high")
    group.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: up to 4)")
    add_capture_flags(parser, seed="0")
    add_client_flags(parser)


def run(flags: Namespace) -> int:
    sources = sources_from(flags)
    kept = [each for each in dict.fromkeys(sources) if is_url(each) or folder_of(each)]
    captures = [each for each in sources if each not in kept]
    scope = [("interface", name) for name in flags.interface or ()] + span_from(flags)
    for source in filter(has_sketches, captures):
        raise UsageError(f"{source} holds counts but no times: give the captures themselves")
    selection = selection_from(flags)._replace(since=ALWAYS, until=NEVER)
    if not captures and (
        selection != EVERYTHING or flags.ignore or flags.sensitivity or flags.seed
    ):
        raise UsageError("a daemon judges by its config: those flags apply only to captures")
    logs = gather(kept, scope, client_from(flags), named=bool(flags.sources), alone=not captures)
    log = joined([*logs, *([_replay(captures, flags)] if captures else [])])
    _write(
        log, flags.format, with_interface=bool(kept) or len({e.interface for e in log.events}) > 1
    )
    for note in log.notes:
        complain(f"note: {note}")
    return Exit.DONE if log.complete else Exit.INCOMPLETE


def _replay(paths: list[str], flags: Namespace) -> EventLog:
    """All of it is judged, so that what comes before --since can serve as the past."""
    table, selection = settings_of(Events), selection_from(flags)
    rules = Rules(
        table["ignore"].parse(flags.ignore or ()),
        table["sensitivity"].parse(flags.sensitivity or "normal"),
    )
    with TerminalWatcher() as watcher:
        findings = run_replay(
            paths,
            replay_layout(None, 8, 1, "flow", flags.seed or 0),
            selection._replace(since=ALWAYS),
            watcher,
            jobs=flags.jobs,
            scheduler=flags.scheduler,
            rules=rules,
        )
    assert findings.events is not None
    wanted, names = flags.interface or ["*"], findings.census.interfaces
    if names and not any(is_among(name, wanted) for name in names):
        raise UsageError(f"no such interface: there are {', '.join(sorted(names))}")
    events = [
        each
        for each in findings.events.events
        if is_among(each.interface, wanted) and each.overlaps(selection.since, selection.until)
    ]
    notes = [*problems(findings.inputs), *findings.notes, *findings.events.notes]
    if not findings.total.packets:
        notes.append("no packet was counted, so there was nothing to judge")
    return EventLog(events, notes, findings.events.complete)


def _write(log: EventLog, format: str, *, with_interface: bool) -> None:
    if format == "json":
        print(json.dumps(event_log_fields(log), indent=2))
    elif format == "csv":
        from flowcount.present.events import write_csv

        write_csv(log, sys.stdout)
    else:
        from flowcount.present.table import write_events

        if log.coverage:
            print(f"{covered(log.coverage)}\n")
        write_events(log, sys.stdout, with_interface=with_interface)
    sys.stdout.flush()
