"""From the values that a file and flags give to whole settings, and back.

A *layer* is what one place gives: the file, an interface's entry, or the flags. In a layer, a
record is a dict of just the fields that are given, or None if it is switched off.
"""

import os
from functools import reduce
from typing import Any

from flowcount.daemon.config.setting import Form, settings_of, shown
from flowcount.daemon.config.settings import SIZE_SETTINGS, Counting, Settings
from flowcount.sketch.budget import RUN_MEMORY

Layer = dict[str, Any]


def assemble(from_file: Layer, from_flags: Layer) -> Settings:
    """Flags win. In both, `interfaces` maps each name or glob to its own settings."""
    from_systemd = {"state_dir": os.environ.get("STATE_DIRECTORY") or None}
    given = _merged(Settings, from_systemd, from_file, from_flags)
    if "interfaces" in from_flags and "pcap" not in from_flags:
        given["pcap"] = None
    own = from_file.get("interfaces", {})
    given["interfaces"] = {
        name: _counting(from_file, own.get(name, {}), from_flags)
        for name in given.get("interfaces", ())
    }
    if "pcap" in from_flags:  # a file's counts must never replace the service's saved ones
        given |= {"interfaces": {}, "groups": {}, "pairs": ()}
        if "collect" not in from_flags:
            given["collect"] = None
        if "history" not in from_flags and not from_file.get("pcap"):
            given["history"] = given.get("history") if _has_own_folder(from_file) else None
    if (history := given.get("history")) and not history.dir and given.get("state_dir"):
        given["history"] = history._replace(dir=os.path.join(given["state_dir"], "history"))
    if given.get("pcap"):
        given["state_dir"] = None
    return Settings(counting=_counting(from_file, from_flags), **given)


def _has_own_folder(from_file: Layer) -> bool:
    """Whether its history cannot be a service's, which a played file must stay out of."""
    return not from_file.get("interfaces") and not from_file.get("collect")


def _merged(record: Any, *layers: Layer) -> dict[str, Any]:
    """The record's fields that any layer gives. The last layer wins, field by field.

    A record that is switched off and then on again keeps its fields, so `--who` cannot undo a
    `top: 0`.
    """
    fields = {}
    for key, setting in settings_of(record).items():
        if given := [layer[key] for layer in layers if key in layer]:
            fields[key] = given[-1]
            if setting.is_record and given[-1] is not None:
                fields[key] = setting.parse(**_merged(setting.parse, *filter(None, given)))
    return fields


def _counting(*layers: Layer) -> Counting:
    sizes = ({key: each[key] for key in SIZE_SETTINGS if key in each} for each in layers)
    return reduce(Counting.overridden, sizes, Counting(**_merged(Counting, *layers)))


def effective(settings: Settings) -> dict[str, Any]:
    """Every setting, as a config file that means the same."""
    shared = _shown_counting(settings.counting)
    # A link that lacks a shared value, such as the filter, must say so or it would inherit it.
    cleared = {key: "" for key in shared if key not in SIZE_SETTINGS}
    own = [
        {"name": name} | cleared | _shown_counting(each)
        for name, each in settings.interfaces.items()
    ]
    document: dict[str, Any] = shared | shown(settings) | {"interfaces": own}
    if settings.collect:
        document["collect"]["allow"] = document["collect"]["allow"] or None
    else:
        del document["collect"]
    for key, setting in settings_of(Settings).items():
        path = document.get(key)
        if setting.form == Form.PATH and path and (key, path) != ("pcap", "-"):
            # A flag's path starts from here, but a file's would start from wherever it is saved.
            document[key] = path if os.path.isabs(path) else os.path.join(os.getcwd(), path)
    if settings.history and settings.history.dir:
        document["history"]["dir"] = os.path.join(os.getcwd(), settings.history.dir)
    idle = () if settings.pcap else ("pcap", "speed", "loop")
    return {key: value for key, value in document.items() if key not in idle}


def _shown_counting(counting: Counting) -> dict[str, Any]:
    if all(getattr(counting, key) is None for key in SIZE_SETTINGS):
        counting = counting._replace(memory=RUN_MEMORY)
    return {key: value for key, value in shown(counting).items() if value is not None}
