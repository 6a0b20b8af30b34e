"""Pickles name their classes' modules. These are the ones that a release had elsewhere."""

import sys
from importlib import import_module
from types import ModuleType

_NEW_HOMES = {
    "flowcount.audit.inputs": "flowcount.capture.files.inputs",
    "flowcount.capture.exports.heard": "flowcount.capture.exports.statistics",
    "flowcount.capture.file": "flowcount.sketch.selection",
    "flowcount.sketch.history": "flowcount.sketch.pool",
}
_NEW_NAMES = {"Heard": "ExporterStatistics", "History": "SketchPool"}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(_NEW_HOMES[self.__name__]), _NEW_NAMES.get(name, name))


def answer_to_old_names() -> None:
    sys.modules.update({name: _Moved(name) for name in _NEW_HOMES})
