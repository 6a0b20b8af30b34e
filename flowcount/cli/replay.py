"""Count the distinct flows, hosts and ports in pcap and pcapng files, compressed or not."""

from argparse import ArgumentParser, Namespace

from flowcount.audit.replay import AUTO, default_rules, replay_layout, run_replay, sampling_for
from flowcount.audit.saved import check_save_target
from flowcount.cli.flags import (
    SIZE_FLAGS,
    add_capture_flags,
    add_settings,
    counting_from,
    selection_from,
)
from flowcount.cli.output import add_output_flags, finish
from flowcount.cli.progress import TerminalWatcher
from flowcount.errors import UsageError
from flowcount.history.folder import is_history
from flowcount.sketch.sample import DEFAULT_SAMPLES
from flowcount.sketch.who import STANDARD_SAMPLES
from flowcount.text import printable

EXAMPLES = """
flowcount replay capture.pcap --interval 1m
flowcount replay captures/ --format html      a page to hand on
flowcount replay today.pcap.zst --who --save today.sketch
"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="FILE",
        help="a capture, a folder or an archive of them, an s3:// URL, or - for a pipe",
    )
    add_output_flags(parser)
    parser.add_argument(
        "--interval", metavar="DURATION", help=f"add a timeline: 10s, 1m, 1h, or {AUTO}"
    )
    parser.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: up to 4)")
    group = parser.add_argument_group("who")
    group.add_argument(
        "--who",
        action="store_true",
        help="name events and hosts; the report and --save then hold real addresses",
    )
    group.add_argument(
        "--who-memory", metavar="SIZE", help="memory for the samples (default: about 11MiB)"
    )
    group.add_argument(
        "--samples",
        metavar="LIST",
        help=f"the keys to sample (default: {','.join(DEFAULT_SAMPLES)})",
    )
    add_capture_flags(parser, seed="0")
    add_settings(parser, "sketch size", *SIZE_FLAGS, memory="1MiB")


def run(flags: Namespace) -> int:
    for path in filter(is_history, flags.paths):
        raise UsageError(f"{printable(path)} is a history folder: read it with `flowcount history`")
    counting = counting_from(flags)
    layout = replay_layout(counting.memory, counting.k, counting.m, counting.keys, flags.seed or 0)
    asked = sampling_for(
        flags.who if flags.samples is None else (flags.samples or ","), flags.who_memory
    )
    layout = layout._replace(
        sampling=asked or sampling_for(flags.format == "html" and STANDARD_SAMPLES, None)
    )
    selection = selection_from(flags)
    interval = flags.interval or (AUTO if flags.format == "html" else None)
    if flags.save:
        check_save_target(flags.save)
    with TerminalWatcher() as watcher:
        findings = run_replay(
            flags.paths,
            layout,
            selection,
            watcher,
            interval,
            flags.jobs,
            flags.scheduler,
            default_rules() if layout.sampling else None,
        )
    return finish(findings, flags, interrupted=watcher.stopped, save_samples=bool(asked))
