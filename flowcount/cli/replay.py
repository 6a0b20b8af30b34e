"""Count the distinct flows, hosts and ports in pcap and pcapng files, compressed or not."""

from argparse import ArgumentParser, Namespace

from flowcount.audit.replay import AUTO, replay_layout, run_replay
from flowcount.audit.saved import check_save_target
from flowcount.cli.flags import add_capture_flags, counting_from, selection_from
from flowcount.cli.output import add_output_flags, finish
from flowcount.cli.progress import TerminalWatcher


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="FILE",
        help="a capture, a folder or an archive of them, or - for a pipe",
    )
    add_output_flags(parser)
    parser.add_argument(
        "--interval", metavar="DURATION", help=f"add a timeline: 10s, 1m, 1h, or {AUTO}"
    )
    parser.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: up to 4)")
    add_capture_flags(parser, seed="0", memory="1MiB")


def run(flags: Namespace) -> int:
    counting = counting_from(flags)
    layout = replay_layout(counting.memory, counting.k, counting.m, counting.keys, flags.seed or 0)
    selection = selection_from(flags)
    interval = flags.interval or (AUTO if flags.format == "html" else None)
    if flags.save:
        check_save_target(flags.save)
    with TerminalWatcher() as watcher:
        findings = run_replay(flags.paths, layout, selection, watcher, interval, flags.jobs)
    return finish(findings, flags, interrupted=watcher.stopped)
