"""What a tap or a played file is to count, and how."""

from typing import NamedTuple

from flowcount.sketch.counts import Layout
from flowcount.sketch.selection import EVERYTHING, Selection


class CapturePlan(NamedTuple):
    layout: Layout
    selection: Selection = EVERYTHING
    promiscuous: bool = False
    tcx_egress: bool = False
    xdp: bool = False
    mirror: bool = False  # drop frames for other hosts once they are counted
    share: bool = False  # enough links like this one are being opened to fill a shared program
