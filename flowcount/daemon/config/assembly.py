"""From the values that a file and flags give to whole settings, and back."""

import os
from typing import Any

from flowcount.daemon.config.setting import settings_of, shown
from flowcount.daemon.config.settings import Collect, Counting, Settings
from flowcount.sketch.budget import RUN_MEMORY


def assemble(from_file: dict[str, Any], from_flags: dict[str, Any]) -> Settings:
    """Flags win. In both, `interfaces` maps each name or glob to its own settings.

    From flags, `collect` holds just the fields that they give.
    """

    def counting_part(given: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in given.items() if name in settings_of(Counting)}

    given = {"state_dir": os.environ.get("STATE_DIRECTORY") or None, **from_file, **from_flags}
    if "interfaces" in from_flags and "pcap" not in from_flags:
        given["pcap"] = None
    filed, flagged = Counting().overridden(counting_part(from_file)), counting_part(from_flags)
    own = from_file.get("interfaces", {})
    given["interfaces"] = {
        name: filed.overridden(own.get(name, {})).overridden(flagged)
        for name in given.get("interfaces", ())
    }
    if "collect" in from_flags:
        given["collect"] = (from_file.get("collect") or Collect())._replace(**from_flags["collect"])
    elif "pcap" in from_flags:
        given["collect"] = None
    if "pcap" in from_flags:  # a file's counts must never replace the service's saved ones
        given |= {"interfaces": {}, "groups": {}, "pairs": ()}
    if given.get("pcap"):
        given["state_dir"] = None
    others = {name: value for name, value in given.items() if name not in settings_of(Counting)}
    return Settings(counting=filed.overridden(flagged), **others)


def effective(settings: Settings) -> dict[str, Any]:
    """Every setting, as a config file that means the same."""
    own = [{"name": name, **_counting(each)} for name, each in settings.interfaces.items()]
    document: dict[str, Any] = shown(settings) | {"interfaces": own}
    if settings.collect:  # a link's entry must then say where it differs
        shared = _counting(settings.counting)
        unsaid = {"who": False} if "who" in shared else {}
        document = shared | document | {"interfaces": [unsaid | each for each in own]}
        document["collect"]["allow"] = document["collect"]["allow"] or None
    else:
        del document["collect"]
    if settings.pcap:
        return _counting(settings.counting) | document
    return {key: value for key, value in document.items() if key not in ("pcap", "speed", "loop")}


def _counting(counting: Counting) -> dict[str, Any]:
    sized = counting if counting.k else counting._replace(memory=counting.memory or RUN_MEMORY)
    return {key: value for key, value in shown(sized).items() if value is not None}
