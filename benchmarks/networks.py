"""What `networks` cost a collector of many exporters, in the CPU time of this process."""

import gc
import statistics
import time
from pathlib import Path

from benchmarks.events import INSIDE, Link, traffic
from benchmarks.measure import Table, Tables
from flowcount.daemon.config.settings import Settings
from flowcount.daemon.readings import read_all
from flowcount.daemon.recorder import Recorder
from flowcount.history.limits import Limits
from flowcount.history.writer import Writer
from flowcount.sketch.counts import BOTH, Step
from flowcount.units import DAY, MIB

EXPORTERS, FLOWS, STEPS, WARM_UP = 64, 12_000, 3, 2


def with_networks(settings: Settings, count: int) -> Settings:
    """They share the clients evenly."""
    firsts = (INSIDE + 32 * n for n in range(count))
    networks = {f"n{n}": (f"10.0.{at >> 8 & 255}.{at & 255}/27",) for n, at in enumerate(firsts)}
    return settings._replace(networks=networks)


def cost(scratch: Path) -> Table:
    site = Link(judged=True, names=[f"router{n}" for n in range(EXPORTERS)], directions=(BOTH,))
    meters, recorder = site.meters, Recorder(site.meters, site.judges)
    recorder.writer = Writer(str(scratch / "history"), Limits(256 * MIB, DAY, DAY))
    counts = traffic(site.layout, FLOWS // 2, 0, 0).counts
    step = Step({BOTH: counts["in"].joined(counts["out"])})
    rows = {
        "none": site.settings,
        "6": with_networks(site.settings, 6),
        "64": with_networks(site.settings, 64),
        "64, with `network_keys: [flow]`": with_networks(site.settings, 64)._replace(
            network_keys=("flow",)
        ),
    }
    gc.freeze()  # as the daemon does
    closing, published = [], dict[str, list[float]]({name: [] for name in rows})
    series = {}
    for number in range(WARM_UP + STEPS):
        closing.append(site.seconds_for(step))
        for name, settings in rows.items() if number >= WARM_UP else ():
            began = time.process_time()
            readings = read_all(settings, meters.interfaces, meters.by_name(), 0)
            gc.collect(0)  # which would come with the next allocation
            series[name] = len(readings)
            del readings
            published[name].append(time.process_time() - began)
    recorder.writer.close()
    table = [["networks", "series", "publishing", "closing the step"]]
    for name, seconds in published.items():
        times = (f"{statistics.median(each):.2f} s" for each in (seconds, closing[WARM_UP:]))
        table.append([name, f"{series[name]:,}", *times])
    return table


def tables(scratch: Path) -> Tables:
    yield "networks", cost(scratch)
