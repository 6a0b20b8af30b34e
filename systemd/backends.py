"""For the installer: says which backend the daemon with the given process id has on each link.

It asks the kernel, since /metrics may need a credential that only its clients have.
"""

import ctypes
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def backends(process: Path) -> Iterator[tuple[str, str]]:
    """A tap is a packet socket on its link, and only the ring maps its socket into memory."""
    owned, mapped = set(), (process / "maps").read_text(errors="replace")
    for descriptor in (process / "fd").iterdir():
        with suppress(OSError):  # closed meanwhile
            owned.add(os.readlink(descriptor))
    for row in (process / "net/packet").read_text().splitlines()[1:]:
        _, _, _, _, link, *_, inode = row.split()
        if (name := f"socket:[{inode}]") in owned:
            with suppress(OSError, OverflowError):  # the link has gone
                yield socket.if_indextoname(int(link)), "the ring" if name in mapped else "eBPF"


def has_libbpf() -> bool:
    try:
        ctypes.CDLL("libbpf.so.1")
    except OSError:
        return False
    return True


def main(process_id: str) -> None:
    try:
        found = dict(backends(Path("/proc", process_id)))
    except OSError as error:
        print(f"Cannot tell the links' backends ({error.strerror}): see `flowcount top`.")
        return
    for link, backend in sorted(found.items()):
        print(f"  {link if link.isprintable() else ascii(link)} is counted with {backend}")
    if not found:
        print("No link is counted yet: check `interfaces` in the config.")
    if not has_libbpf():
        print(
            "eBPF costs less than the ring and drops nothing. For it, install libbpf 1 "
            "(on Debian: `apt install libbpf1`), and run `systemctl restart flowcount`."
        )


if __name__ == "__main__":
    main(sys.argv[1])
