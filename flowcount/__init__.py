"""Count distinct network flows in fixed memory, with a stated error.

The names below are the library. Everything else in the package is private.
"""

from flowcount import moved
from flowcount.audit.replay import replay
from flowcount.audit.report import Report, load
from flowcount.errors import FlowcountError
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.keys import Flow
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sliding import SlidingMinCount
from flowcount.version import VERSION

moved.answer_to_old_names()

__version__ = VERSION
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
