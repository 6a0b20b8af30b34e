"""Every metric's name, labels and meaning, for the daemon and for reports alike."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from prometheus_client.metrics_core import Metric
from prometheus_client.samples import Sample

from flowcount.sketch.estimators import Estimate


class Family(NamedTuple):
    name: str
    labels: tuple[str, ...]
    help: str
    holds_addresses: bool = False  # from the traffic: a scrape under a foreign Host lacks it

    def empty(self) -> Metric:
        kind = "counter" if self.name.endswith("_total") else "gauge"
        return Metric(self.name.removesuffix("_total"), self.help, kind)


def _family(name: str, labels: str, help: str, *, holds_addresses: bool = False) -> Family:
    return Family(f"flowcount_{name}", tuple(labels.split()), help, holds_addresses)


class Reading(NamedTuple):
    family: Family
    labels: tuple[str, ...]
    value: float
    seconds: float | None = None


_PER_WINDOW = "interface direction key window"
_PER_GROUP = "group direction key window"
_PER_ROW = "interface direction window key by who"
_PER_NETWORK = "interface direction window key side network"
_PER_PAIR = "from to key window"

DISTINCT = _family("distinct", _PER_WINDOW, "Estimated distinct keys in the window.")
STDERR = _family("distinct_stderr", _PER_WINDOW, "The estimate's standard error.")
LOWER = _family("distinct_lower", _PER_WINDOW, "Lower end of the estimate's 95% interval.")
UPPER = _family("distinct_upper", _PER_WINDOW, "Upper end of the estimate's 95% interval.")
RELATIVE_ERROR = _family(
    "relative_error_ratio", "interface", "The standard error as a share of the count."
)
K = _family("sketch_k", "interface", "Values kept in each bucket.")
M = _family("sketch_m", "interface", "Buckets in each sketch.")
SKETCH_BYTES = _family("sketch_bytes", "interface", "Memory of all the interface's sketches.")
BUDGET_BYTES = _family("budget_bytes", "interface", "The interface's memory budget.")
PACKETS = _family("packets_total", "interface direction", "Packets seen.")
SKIPPED = _family("packets_skipped_total", "interface reason", "Packets seen that added no flow.")
DROPPED = _family("packets_dropped_total", "interface", "Packets lost before they were seen.")
LOST_INSERTS = _family(
    "lost_inserts_total",
    "interface",
    "Hashes discarded because several CPUs kept writing one cell.",
)
COARSENED = _family(
    "history_coarsened_total",
    "interface",
    "Times that the oldest steps of a window were joined to save memory.",
)
CAPTURE_UP = _family("capture_up", "interface backend", "1 while capturing.")
COVERAGE = _family(
    "window_coverage_ratio", "interface window", "Share of the window that was really watched."
)
KEY_COVERAGE = _family(
    "key_coverage_ratio",
    "interface window key kind",
    "For a newly added key, the share of the window in which it was counted.",
)
NEW = _family(
    "new_total",
    "interface direction key",
    "Keys seen in a step and not in the shortest window before it.",
)
GROUP = _family("group_distinct", _PER_GROUP, "Estimated distinct keys over a group of interfaces.")
GROUP_STDERR = _family("group_distinct_stderr", _PER_GROUP, "The group estimate's standard error.")
SHARED = _family(
    "shared_distinct",
    _PER_PAIR,
    "Estimated keys that came in on one interface and left on another.",
)
SHARED_STDERR = _family(
    "shared_distinct_stderr", _PER_PAIR, "The shared estimate's standard error."
)
TOP = _family(
    "top_distinct",
    _PER_ROW,
    "Estimated distinct keys of one of the busiest hosts or ports.",
    holds_addresses=True,
)
TOP_LOWER = _family(
    "top_distinct_lower",
    _PER_ROW,
    "Lower end of that estimate's 95% interval.",
    holds_addresses=True,
)
NETWORK = _family(
    "network_distinct",
    _PER_NETWORK,
    "Estimated distinct keys whose source or destination is in a named network.",
)
NETWORK_LOWER = _family(
    "network_distinct_lower", _PER_NETWORK, "Lower end of that estimate's 95% interval."
)
NETWORK_UPPER = _family(
    "network_distinct_upper", _PER_NETWORK, "Upper end of that estimate's 95% interval."
)
EVENT = _family(
    "event",
    "interface kind who",
    "The size of an open scan, flood or surge: its unanswered contacts, or its flows, in a minute.",
    holds_addresses=True,
)
EVENTS = _family("events_total", "interface kind", "Events that have opened.")
SAMPLE_BYTES = _family(
    "sample_bytes", "interface", "The most memory that the interface's samples take."
)
LOST_KEYS = _family(
    "lost_keys_total", "interface", "Sample entries discarded because two CPUs wrote them at once."
)
EXPORT_DATAGRAMS = _family("export_datagrams_total", "interface", "Datagrams from an exporter.")
EXPORT_RECORDS = _family(
    "export_records_total", "interface", "Flow records that had a source and a destination."
)
EXPORT_SKIPPED = _family(
    "export_skipped_total",
    "interface reason",
    "Exported datagrams or records that could not be counted.",
)
EXPORT_LOST = _family(
    "export_lost_total", "interface", "Exports lost on the way, by gaps in their sequence numbers."
)
EXPORT_OVERFLOW = _family(
    "export_overflow_total", "", "Export datagrams dropped because the receive buffer was full."
)
SAMPLING_RATE = _family(
    "sampling_rate", "interface", "The exporter sees one packet in this many. Nothing is scaled."
)
BUCKET_MINIMUM = _family(
    "bucket_minimum",
    "interface key bucket",
    "Smallest hash of a bucket in the shortest window, from 0 to 1; 1 if empty.",
)
SEED_INFO = _family(
    "seed_info", "fingerprint", "Bucket minima can be merged only where the fingerprint is equal."
)
BUILD_INFO = _family("build_info", "version", "The running version.")
INTERFACES_IGNORED = _family(
    "interfaces_ignored", "", "Links that match the config but are over max_interfaces."
)
RELOAD_OK = _family("config_last_reload_successful", "", "0 if the last reload was refused.")
RELOAD_TIME = _family(
    "config_last_reload_success_timestamp_seconds", "", "When the running config was loaded."
)
SAVE_OK = _family("state_last_save_successful", "", "0 if the last save of the state failed.")
SAVE_TIME = _family("state_last_save_success_timestamp_seconds", "", "When the state was saved.")
HISTORY_BYTES = _family("history_size_bytes", "", "The size of the history's files.")
HISTORY_OLDEST = _family(
    "history_oldest_period_timestamp_seconds", "", "The start of the history's oldest period."
)
HISTORY_OK = _family("history_last_write_successful", "", "0 if the history cannot be written.")
HISTORY_TIME = _family(
    "history_last_write_success_timestamp_seconds", "", "When a period was last written."
)

REPLAY_INFO = _family("replay_info", "version seed command", "How to repeat this report.")
REPLAY_COMPLETE = _family("replay_complete", "", "0 if part of the input could not be read.")
REPLAY_PACKETS = _family("replay_packets", "interface window", "Packets in the window.")

ESTIMATE_FAMILIES = (DISTINCT, STDERR, LOWER, UPPER)  # in the order of an Estimate's fields


def estimate_readings(labels: tuple[str, ...], estimate: Estimate) -> Iterator[Reading]:
    for family, value in zip(ESTIMATE_FAMILIES, estimate, strict=False):
        yield Reading(family, labels, value)


class Exposed:
    """Readings, as the collector that prometheus-client renders."""

    def __init__(self, readings: Iterable[Reading]) -> None:
        self._readings = readings

    def collect(self) -> Iterable[Metric]:
        metrics: dict[str, Metric] = {}
        for family, labels, value, seconds in self._readings:
            if family.name not in metrics:
                metrics[family.name] = family.empty()
            named = dict(zip(family.labels, labels, strict=True))
            metrics[family.name].samples.append(Sample(family.name, named, value, seconds))
        return metrics.values()
