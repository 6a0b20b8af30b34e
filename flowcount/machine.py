"""What this machine can hold."""

import os

from flowcount.errors import UsageError
from flowcount.units import format_size


def memory_size() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def require_memory(needed: int) -> None:
    """Or a slip of the unit would wake the OOM killer."""
    if needed > (there_is := memory_size()):
        raise UsageError(
            f"it takes {format_size(needed)}, but the machine has {format_size(there_is)}: "
            "give a smaller budget"
        )
