"""Files behind fsspec's URLs, such as s3://. They are streamed, and never copied to disk."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from flowcount.credentials import without_secrets
from flowcount.errors import FlowcountError, missing_extra, reason
from flowcount.units import MIB

_BLOCK_SIZE = 8 * MIB  # of one request
_MAX_REASON = 300


@contextmanager
def _explained(url: str) -> Iterator[None]:
    """Each file system raises its own kinds, which may quote the URL."""
    try:
        yield
    except FileNotFoundError:
        raise OSError("No such file or directory") from None
    except FlowcountError:
        raise
    except Exception as error:
        raise OSError(
            without_secrets(reason(error), url).partition("\n")[0][:_MAX_REASON]
        ) from None


def _locate(url: str) -> tuple[Any, str]:
    try:
        from fsspec import url_to_fs
    except ImportError:
        raise missing_extra("reading a URL") from None
    try:
        file_system, path = url_to_fs(url)
    except ImportError:
        if url.startswith("s3"):
            raise missing_extra("reading S3") from None
        raise
    return file_system, path


def find(url: str) -> list[tuple[str, int, bool]]:
    """A file; or those of a folder or a glob, without the hidden ones.

    Each has its URL, its size, and whether `url` named just it.
    """
    with _explained(url):
        return _find(url)


def _find(url: str) -> list[tuple[str, int, bool]]:
    file_system, root = _locate(url)
    file_system.invalidate_cache()
    is_glob = any(character in root for character in ("*[" if "://" in root else "*[?"))
    if not is_glob and (found := file_system.info(root))["type"] != "directory":
        return [(url, found["size"], True)]
    tops = file_system.glob(root, detail=True) if is_glob else {root: {"type": "directory"}}
    sizes: dict[str, Any] = {}
    for top, about in tops.items():
        below = file_system.find(top, detail=True) if about["type"] == "directory" else {top: about}
        sizes |= {
            path: each["size"]
            for path, each in below.items()
            if not path.endswith("/") and "/." not in path.removeprefix(top.rstrip("/"))
        }
    # The file system's own names lack the scheme, any login, and any chain of URLs.
    own, chain, rest = url.partition("::")
    start = own.rstrip("/").removesuffix(root.rstrip("/"))
    return [
        (
            (start + path if start != own.rstrip("/") else file_system.unstrip_protocol(path))
            + chain
            + rest,
            size,
            False,
        )
        for path, size in sorted(sizes.items())
    ]


class RemoteFile(io.RawIOBase):
    def __init__(self, url: str) -> None:
        self._url = url
        self._file: Any = None
        with _explained(url):
            file_system, path = _locate(url)
            self._file = file_system.open(path, "rb", block_size=_BLOCK_SIZE)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        with _explained(self._url):
            position: int = self._file.seek(offset, whence)
        return position

    def readinto(self, buffer: Any) -> int:
        with _explained(self._url):
            count: int = self._file.readinto(buffer)
        return count

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()
