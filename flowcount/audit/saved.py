"""Sketch files on disk."""

import os

from flowcount.atomic import write_atomically
from flowcount.capture.files import foreign
from flowcount.capture.files.inputs import Input
from flowcount.capture.files.stream import STDIN, is_remote, open_file, read_at
from flowcount.errors import FlowcountError, UsageError, reason
from flowcount.sketch import file as sketch_file
from flowcount.sketch.container import SKETCH_FILE
from flowcount.sketch.counts import Census
from flowcount.text import printable

INCOMPLETE_SKETCH = "it was saved from input that could be read only in part"


def save(census: Census, path: str) -> None:
    check_save_target(path)
    try:
        write_atomically(
            path, sketch_file.encode(census), mode=0o600 if census.has_samples else 0o666
        )
    except OSError as error:
        raise FlowcountError(f"cannot save {printable(path)}: {reason(error)}") from None


def read_sketch_file(source: Input) -> tuple[Census, Input]:
    from io import BufferedReader

    try:
        with BufferedReader(open_file(source.path)) as file:
            if foreign.is_capture(file.peek(4)):
                raise FlowcountError("it is a capture: make a sketch file with `replay --save`")
            census = sketch_file.decode(file)
    except OSError as error:
        raise FlowcountError(f"cannot read it: {reason(error)}") from None
    return census, source if census.complete else source._replace(problem=INCOMPLETE_SKETCH)


def is_sketch_file(path: str) -> bool:
    """Pipes are not looked at: that would use their bytes up."""
    try:
        if os.path.isfile(path) or is_remote(path):
            with open_file(path) as file:
                return read_at(file, 0, len(SKETCH_FILE.magic)) == SKETCH_FILE.magic
    except FlowcountError:
        pass  # whoever opens it next says why
    return False


def check_save_target(path: str) -> None:
    """`--save *.pcap` is one slip away from destroying a capture."""
    folder = os.path.dirname(os.path.realpath(path))
    if path == STDIN or is_remote(path) or (os.path.exists(path) and not os.path.isfile(path)):
        raise UsageError(f"cannot save to {Input(path).public_path}: name a regular file")
    if os.path.exists(path) and os.path.getsize(path) and not is_sketch_file(path):
        raise UsageError(f"{printable(path)} exists and is not a sketch file: choose another name")
    if not os.access(folder, os.W_OK):
        why = "is not writable" if os.path.isdir(folder) else "does not exist"
        raise FlowcountError(f"cannot save {printable(path)}: its folder {why}")
