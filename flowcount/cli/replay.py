"""Count the distinct flows, hosts and ports in pcap and pcapng files, compressed or not."""

from argparse import ArgumentParser, Namespace

from flowcount.audit.replay import AUTO, replay_layout, run_replay, select
from flowcount.audit.report import check_save_target
from flowcount.cli.flags import add_counting_flags, add_size_flags
from flowcount.cli.output import add_output_flags, finish
from flowcount.cli.progress import TerminalWatcher
from flowcount.sketch.keys import KEYS


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "paths", nargs="+", metavar="FILE", help="a capture, a folder of them, or - for a pipe"
    )
    add_output_flags(parser)
    parser.add_argument(
        "--interval", metavar="DURATION", help=f"add a timeline: 10s, 1m, 1h, or {AUTO}"
    )
    parser.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: up to 4)")
    add_counting_flags(parser, default_seed="0", times=True)
    add_size_flags(parser, default_memory="1MiB")


def run(flags: Namespace) -> int:
    keys = KEYS if flags.keys is None else flags.keys
    layout = replay_layout(flags.memory, flags.k, flags.m, keys, flags.seed or 0)
    selection = select(flags.filter, bool(flags.decapsulate), flags.since, flags.until)
    interval = flags.interval or (AUTO if flags.format == "html" else None)
    if flags.save:
        check_save_target(flags.save)
    with TerminalWatcher() as watcher:
        report = run_replay(flags.paths, layout, selection, watcher, interval, flags.jobs)
    return finish(report, flags)
