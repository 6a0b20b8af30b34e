"""Files in the stores that fsspec knows, such as S3."""

import glob
import re
from collections.abc import Generator
from contextlib import suppress
from typing import Any

from flowcount.errors import missing_extra

_ARCHIVES = ("zip://", "tar://", "libarchive://")  # after these, :: always starts another URL
_COLONS = "\0"  # stands for a name's own :: while fsspec parses the URL

About = dict[str, Any]


def _masked(url: str) -> str:
    """fsspec takes every :: for a link in a chain of URLs, but a name may hold one too."""
    start, scheme, rest = url.partition("://")
    if any(each in url for each in _ARCHIVES):
        return url
    return start + scheme + re.sub(r"::(?!\w+://)", _COLONS, rest)


def _locate(url: str) -> tuple[Any, str]:
    try:
        from fsspec import url_to_fs
    except ImportError:
        raise missing_extra("reading a URL") from None
    try:
        store, path = url_to_fs(_masked(url))
    except ImportError:
        if url.startswith("s3"):
            raise missing_extra("reading S3") from None
        raise
    store.invalidate_cache()  # A kept listing may be stale, or take a file for a folder.
    return store, path.replace(_COLONS, "::")


def _stamp(about: About) -> str:
    return str(about.get("ETag") or about.get("etag") or "").strip('"')


def find(url: str) -> Generator[list[tuple[str, int | None, str, bool]], None, None]:
    """A name is a pattern only if nothing has that very name."""
    store, root = _locate(url)
    own, chain, rest = _masked(url).partition("::")
    own, rest = own.replace(_COLONS, "::"), rest.replace(_COLONS, "::")
    magic = r"[*[]" if "://" in root else r"[*[?]"
    try:
        about = store.info(root)
    except OSError:
        if not re.search(magic, root):
            raise
        about = None
    yield []
    if about is None:
        files = _matches(store, root, magic)
    elif about["type"] == "directory" or own.endswith("/"):
        files = _below(store, root)
    else:
        files = {}
        if about["size"] == 0:  # Some tools mark a folder with an empty object of its name.
            with suppress(OSError):
                files = _below(store, root)
        if not files:
            yield [(url, about["size"], _stamp(about), True)]
    # The store's own names lack the scheme, any login, and any chain of URLs.
    start = own.rstrip("/").removesuffix(root.rstrip("/"))
    for path, each in sorted(files.items()):
        whole = start + path if start != own.rstrip("/") else store.unstrip_protocol(path)
        yield [(whole + chain + rest, each["size"], _stamp(each), False)]


def _below(store: Any, folder: str) -> dict[str, About]:
    folder = folder.rstrip("/")
    return {
        path: about
        for path, about in store.find(folder, detail=True).items()
        if path != folder and not path.endswith("/") and "/." not in path.removeprefix(folder)
    }


def _matches(store: Any, pattern: str, magic: str) -> dict[str, About]:
    for slash in reversed(list(re.finditer("/", pattern))):
        folder = pattern[: slash.start()]
        if re.search(magic, folder) and "*" not in folder and store.isdir(folder):
            pattern = glob.escape(folder) + pattern[slash.start() :]
            break
    tops = store.glob(pattern, detail=True)
    files = {path: about for path, about in tops.items() if about["type"] != "directory"}
    folders = tops.keys() - files.keys()
    # A file and a folder may share a name, and the glob gives only one of them.
    store.invalidate_cache()
    for parent in {path.rpartition("/")[0] for path in tops if "/" in path}:
        for about in store.ls(parent, detail=True):
            if about["name"] in tops and about["type"] == "directory":
                folders.add(about["name"])
            elif about["name"] in tops:
                files[about["name"]] = about
    for folder in folders:
        files |= _below(store, folder)
    return {path: about for path, about in files.items() if not path.endswith("/")}


class File:
    has_ranges = True

    def __init__(self, url: str, block_size: int) -> None:
        store, path = _locate(url)
        self._file = store.open(path, "rb", block_size=block_size, cache_type="none")
        about = getattr(self._file, "details", None) or store.info(path)
        self.size: int | None = about["size"]
        self.stamp = _stamp(about)

    def chunks(self, start: int, end: int) -> Generator[bytes, None, None]:
        if start != self._file.tell():
            self._file.seek(start)
        while start < end and (data := self._file.read(end - start)):
            start += len(data)
            yield data
        if start < min(end, self.size or 0):
            raise OSError("it became shorter while it was read")

    def close(self) -> None:
        with suppress(Exception):  # Nothing was written, so nothing is lost.
            self._file.close()
