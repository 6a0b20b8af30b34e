"""Count what is in both A and B, only in A, and only in B."""

import json
import sys
from argparse import ArgumentParser, Namespace

from flowcount.audit.compare import compare
from flowcount.audit.merge import has_sketches, merge
from flowcount.audit.replay import replay_layout, run_replay
from flowcount.audit.who import scoped
from flowcount.capture.files.stream import STDIN
from flowcount.cli.flags import (
    SIZE_FLAGS,
    add_capture_flags,
    add_client_flags,
    add_settings,
    client_from,
    counting_from,
    selection_from,
    span_from,
)
from flowcount.cli.output import status_of
from flowcount.cli.progress import TerminalWatcher
from flowcount.errors import UsageError
from flowcount.present.findings import Findings
from flowcount.present.json import comparison_fields
from flowcount.sketch.counts import Layout
from flowcount.sketch.keys import DEFAULT_KEYS, parse_keys
from flowcount.sketch.selection import ALWAYS, NEVER, Selection

EXAMPLES = """
flowcount compare last-week.sketch today.pcap
flowcount compare before-firewall.pcap after-firewall.pcap --format json
flowcount compare 'history/?since=30d ago&until=today' 'history/?since=today'
"""


def configure(parser: ArgumentParser) -> None:
    for side in "ab":
        parser.add_argument(
            side,
            metavar=side.upper(),
            help="a capture, a sketch file, a folder of either, a history folder or a URL",
        )
    parser.add_argument("--format", type=str.lower, choices=("table", "json"), default="table")
    add_capture_flags(parser, seed="the other side's, or 0")
    add_settings(parser, "sketch size", *SIZE_FLAGS, memory="the other side's, or 1MiB")
    add_client_flags(parser)


def run(flags: Namespace) -> int:
    sources = (flags.a, flags.b)
    if sources == (STDIN, STDIN):
        raise UsageError("only one side can come from standard input")
    selection, span = selection_from(flags), span_from(flags)
    audits = {
        each: merge([scoped(each, span) if span else each], client_from(flags), samples=False)
        for each in sources
        if has_sketches(each)
    }
    captures = [source for source in sources if source not in audits]
    if not captures and any(each.coverage for each in audits.values()):
        selection = selection._replace(since=ALWAYS, until=NEVER)
    if not captures and selection != Selection():
        raise UsageError("a sketch file holds no packets to select: do that in `replay --save`")
    if not captures and (flags.seed, flags.memory, flags.k, flags.m) != (None,) * 4:
        raise UsageError(
            "a sketch file has its seed and size already: give them to `replay --save`"
        )
    layout = _layout(flags, next(iter(audits.values()), None))
    for capture in captures:
        audits[capture] = _replay(capture, layout, selection, flags.scheduler)

    comparison = compare(audits[flags.a], audits[flags.b], layout.keys)
    if flags.format == "json":
        print(json.dumps(comparison_fields(comparison), indent=2))
    else:
        from flowcount.present.table import write_comparison

        write_comparison(comparison, sys.stdout)
    return status_of(*audits.values())


def _replay(capture: str, layout: Layout, selection: Selection, scheduler: str | None) -> Findings:
    """With --exports, a side that holds none counts by its packets: a tap beside an exporter."""
    with TerminalWatcher() as watcher:
        findings = run_replay([capture], layout, selection, watcher, scheduler=scheduler)
    if findings.exports and not findings.exports.datagrams and all(e.size for e in findings.inputs):
        return _replay(capture, layout, selection._replace(exports=False), scheduler)
    return findings


def _layout(flags: Namespace, saved: Findings | None) -> Layout:
    """A capture is counted as the sketch file beside it was, unless flags say otherwise."""
    like = saved.census.layout if saved else None
    keys = parse_keys(flags.keys) if flags.keys is not None else like.keys if like else DEFAULT_KEYS
    seed = flags.seed if flags.seed is not None else like.seed if like else 0
    if like and (flags.memory, flags.k, flags.m) == (None, None, None):
        return replay_layout(None, *like.shape, keys, seed)
    counting = counting_from(flags)
    return replay_layout(counting.memory, counting.k, counting.m, keys, seed)
