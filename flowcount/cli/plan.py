"""Show the error that a memory budget gives, or the budget that a target error needs."""

import json
import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from flowcount.cli import Exit
from flowcount.cli.flags import SIZE_FLAGS, add_settings, given_settings
from flowcount.daemon.config.assembly import assemble
from flowcount.daemon.config.rules import check_windows
from flowcount.daemon.config.settings import History, Who
from flowcount.daemon.config.values import parse_count
from flowcount.history.reach import file_sizes, in_words, reach
from flowcount.present.table import grid, plain_console
from flowcount.present.wording import plural
from flowcount.sketch.budget import REPLAY_MEMORY, RUN_MEMORY, replay_cost
from flowcount.sketch.counts import Layout
from flowcount.sketch.estimators import Z_95
from flowcount.sketch.shape import Shape, choose_shape
from flowcount.units import SECOND, format_duration, format_size, format_size_at_least, parse_size

EXAMPLES = """
flowcount plan --memory 8MiB          the error that this budget gives
flowcount plan --error 0.5%           the budget that this error needs
flowcount plan --disk 1GiB --links 4  how far back the history reaches
"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--error", metavar="RATIO", help="the standard error wanted: 1%% or 0.01")
    add_settings(parser, "for run", "windows", "step")
    group = parser.add_argument_group("for the history")
    group.add_argument("--disk", metavar="SIZE", help="its budget (default: 256MiB)")
    group.add_argument("--links", metavar="N", help="how many busy links share it (default: 1)")
    parser.add_argument("--format", type=str.lower, choices=("table", "json"), default="table")
    add_settings(parser, "sketch size", *SIZE_FLAGS, memory="8MiB for run, 1MiB for replay")


def run(flags: Namespace) -> int:
    settings = assemble({}, given_settings(flags))
    check_windows(settings)
    counting, error = settings.counting, flags.error
    plans: dict[str, dict[str, Any]] = {}
    for command, cost, default in (
        ("run", settings.cost(counting), RUN_MEMORY),
        ("replay", replay_cost(len(counting.keys)), REPLAY_MEMORY),
    ):
        shape = choose_shape(cost, default, counting.memory, counting.k, counting.m, error)
        plans[command] = {
            **shape._asdict(),
            "relative_error": shape.relative_error,
            "bytes": cost(shape),
            "memory": format_size_at_least(cost(shape)),
        }
    limits = (History(disk=parse_size(flags.disk)) if flags.disk else History()).limits
    links, shape = parse_count(flags.links or "1"), Shape(plans["run"]["k"], plans["run"]["m"])
    sampling = settings.sampling(counting._replace(who=Who()))
    kept = reach(file_sizes(Layout(shape, 0, counting.keys, sampling), links), limits)
    if flags.format == "json":
        seconds = {f"{name}_seconds": each // SECOND for name, each in kept._asdict().items()}
        history = {"disk": limits.disk, "links": links, **seconds}
        print(
            json.dumps(
                plans | ({"history": history} if flags.disk or flags.links else {}), indent=2
            )
        )
        return Exit.DONE

    rows = (
        [
            *(command, str(plan["k"]), str(plan["m"]), f"{plan['relative_error']:.2%}"),
            *(f"±{Z_95 * plan['relative_error']:.2%}", format_size(plan["bytes"]), plan["memory"]),
        ]
        for command, plan in plans.items()
    )
    console = plain_console(sys.stdout)
    console.print(grid(["", "k", "m", "standard error", "95% interval", "uses", "--memory"], rows))
    console.print(
        f"\nFor each interface, with the keys {','.join(counting.keys)}.\n"
        f"`run` has both directions and windows up to {format_duration(settings.windows[-1])}, "
        f"in steps of {format_duration(settings.step)}."
    )
    whose = f"{plural(links, 'busy link')} with `who`"
    console.print(
        f"\nA history of {format_size(limits.disk)} keeps, for {whose}: {in_words(kept)}."
    )
    return Exit.DONE
