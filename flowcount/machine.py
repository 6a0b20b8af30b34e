"""What this machine can hold."""

import os

from flowcount.errors import UsageError
from flowcount.units import format_size


def require_memory(needed: int) -> None:
    """Or a slip of the unit would wake the OOM killer."""
    there_is = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > there_is:
        raise UsageError(
            f"it takes {format_size(needed)}, but the machine has {format_size(there_is)}: "
            "give a smaller budget"
        )
