"""Count distinct network flows in fixed memory, with a stated error.

The names below are the library. Everything else in the package is private.
"""

from importlib import import_module

from flowcount import moved
from flowcount.version import VERSION

TYPE_CHECKING = False  # typing's own would cost an import before Ctrl-C is caught
if TYPE_CHECKING:
    from flowcount.audit.replay import replay
    from flowcount.audit.report import Report, load
    from flowcount.errors import FlowcountError
    from flowcount.sketch.estimators import Estimate
    from flowcount.sketch.keys import Flow
    from flowcount.sketch.mincount import MinCount
    from flowcount.sketch.sliding import SlidingMinCount

_HOMES = {
    "Estimate": "sketch.estimators",
    "Flow": "sketch.keys",
    "FlowcountError": "errors",
    "MinCount": "sketch.mincount",
    "Report": "audit.report",
    "SlidingMinCount": "sketch.sliding",
    "load": "audit.report",
    "replay": "audit.replay",
}
__all__ = [
    "Estimate",
    "Flow",
    "FlowcountError",
    "MinCount",
    "Report",
    "SlidingMinCount",
    "load",
    "replay",
]
__version__ = VERSION


def __getattr__(name: str) -> object:
    """Each is imported when it is first used, so that a command loads only what it needs."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})


moved.answer_to_old_names()
