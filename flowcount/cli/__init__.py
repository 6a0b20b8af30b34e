"""The command line: one module for each command, with `configure(parser)` and `run(flags)`."""

from collections.abc import Sequence

from flowcount.cli.status import Exit, complain

__all__ = ["Exit", "complain", "main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Nearly all is imported in here, where a Ctrl-C is no traceback."""
    try:
        from flowcount.cli.dispatch import run_command

        return run_command(arguments)
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except RuntimeError as error:  # Python 3.11 wraps one that comes while a class is being made
        if isinstance(error.__cause__, KeyboardInterrupt):
            return Exit.INTERRUPTED
        raise
