"""Count the distinct flows, hosts and ports of any past span, from a daemon's history."""

import sys
from argparse import ArgumentParser, Namespace

from flowcount.audit.look_back import ask_daemon, look_back
from flowcount.audit.saved import check_save_target
from flowcount.cli import Exit, complain
from flowcount.cli.flags import add_client_flags, client_from, sources_from, span_from
from flowcount.cli.output import add_output_flags, finish
from flowcount.client import is_url

EXAMPLES = """
flowcount history --since yesterday --interval 1h
flowcount history --since 2026-11-01 --until 2026-12-01 --interval 1d
flowcount history copied-folder/ --since '7d ago' --format html
"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="SOURCE",
        help="history folders or daemons' URLs, as a union (default: the local daemon)",
    )
    parser.add_argument(
        "--since", metavar="TIME", help="'2026-01-31 14:30' (UTC), '2h ago' (default: the oldest)"
    )
    parser.add_argument("--until", metavar="TIME", help="before this time (default: now)")
    parser.add_argument(
        "--interval", metavar="DURATION", help="add a timeline: 5m, 1h, 1d, or auto"
    )
    parser.add_argument(
        "--interface", action="append", metavar="NAME", help="a name or a glob (default: all)"
    )
    parser.add_argument(
        "--direction", choices=("in", "out", "both"), help="a history keeps only both"
    )
    parser.add_argument(
        "--who",
        action="store_true",
        help="name events and hosts; the report and --save then hold real addresses",
    )
    add_output_flags(parser)
    add_client_flags(parser)


def run(flags: Namespace) -> int:
    sources, is_page = sources_from(flags), flags.format == "html"
    scope = [("interface", name) for name in flags.interface or ()] + span_from(flags)
    asked = {"interval": flags.interval or "auto" * is_page, "direction": flags.direction}
    scope += [(name, value) for name, value in asked.items() if value]
    if flags.save:
        check_save_target(flags.save)
    elif len(sources) == 1 and is_url(sources[0]):
        scope += [("who", "true")] * (flags.who or is_page)
        report = ask_daemon(sources[0], scope, flags.format, client_from(flags))
        sys.stdout.write(report.text)
        sys.stdout.flush()
        for line in report.complaints:
            complain(line)
        return Exit.DONE if report.complete else Exit.INCOMPLETE
    findings = look_back(sources, scope, client_from(flags), who=flags.who or is_page)
    return finish(findings, flags, save_samples=flags.who)
