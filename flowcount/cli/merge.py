"""Join sketch files. The result is that of counting all their packets at once."""

from argparse import ArgumentParser, Namespace

from flowcount.audit.merge import merge
from flowcount.audit.saved import check_save_target
from flowcount.cli.flags import add_client_flags, client_from
from flowcount.cli.output import add_output_flags, finish

EXAMPLES = """
flowcount merge monday.sketch tuesday.sketch --save both.sketch
flowcount merge http://router1:10090 http://router2:10090
"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="a sketch file, a folder of them, or a URL like http://router:10090/sketches?window=5m",
    )
    add_output_flags(parser)
    add_client_flags(parser)


def run(flags: Namespace) -> int:
    if flags.save:
        check_save_target(flags.save)
    return finish(merge(flags.sources, client_from(flags)), flags)
