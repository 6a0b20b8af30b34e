"""What a history may take and keep."""

from typing import NamedTuple

from flowcount.units import DAY, HOUR

PARTS_STAY = {HOUR: DAY, DAY: 7 * DAY}  # by the length of what they were merged into
FOLDER_BYTES = 8192  # for the folder itself and its marker
SPARE_FILES = 2  # room is kept for the next piece, and for a merge


class Limits(NamedTuple):
    disk: int
    keep: int
    keep_addresses: int
