"""What `networks` cost a collector of many exporters, in the CPU time of this process."""

import gc
import statistics
import time
from pathlib import Path

from prometheus_client import generate_latest

from benchmarks.events import INSIDE, Link, traffic
from benchmarks.measure import Table, Tables
from flowcount.daemon.config.settings import Settings
from flowcount.daemon.network_readings import NetworkCounts, spelt_out
from flowcount.daemon.readings import read_all
from flowcount.daemon.recorder import Recorder
from flowcount.history.limits import Limits
from flowcount.history.writer import Writer
from flowcount.present.exposition import Reading
from flowcount.present.scrape import Speller
from flowcount.sketch.counts import BOTH, Step
from flowcount.units import DAY, MIB

EXPORTERS, FLOWS, STEPS, WARM_UP = 64, 12_000, 3, 3


def with_networks(settings: Settings, count: int) -> Settings:
    """They share the clients evenly."""
    firsts = (INSIDE + 32 * n for n in range(count))
    networks = {f"n{n}": (f"10.0.{at >> 8 & 255}.{at & 255}/27",) for n, at in enumerate(firsts)}
    return settings._replace(networks=networks)


def cost(scratch: Path) -> Table:
    site = Link(judged=True, names=[f"router{n}" for n in range(EXPORTERS)], directions=(BOTH,))
    meters, recorder = site.meters, Recorder(site.meters, site.judges)
    recorder.writer = Writer(str(scratch / "history"), Limits(256 * MIB, DAY, DAY))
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
    counts: dict[str, list[list[Reading | NetworkCounts]]] = {name: [] for name in rows}
    for number in range(WARM_UP + STEPS):
        ways = traffic(site.layout, FLOWS // 2, 0, number).counts
        closing.append(site.seconds_for(Step({BOTH: ways["in"].joined(ways["out"])})))
        for name, settings in rows.items() if number >= WARM_UP else ():
            began = time.process_time()
            counts[name].append(list(read_all(settings, meters.interfaces, meters.by_name(), 0)))
            published[name].append(time.process_time() - began)
    recorder.writer.close()
    table = [["networks", "closing the step", "publishing", "series", "a scrape"]]
    for name, seconds in published.items():
        times = (f"{statistics.median(each):.2f} s" for each in (closing[WARM_UP:], seconds))
        table.append([name, *times, *scrape(*counts[name][-2:])])
    return table


def scrape(*steps: list[Reading | NetworkCounts]) -> tuple[str, str]:
    """Of the last step. The first scrape of all takes longer, since it names every series."""
    speller = Speller(generate_latest)
    for counts in steps:
        began = time.process_time()
        text = speller.text(spelt_out(counts))
        seconds = time.process_time() - began
    series = sum(not line.startswith(b"#") for line in text.splitlines())
    return f"{series:,}", f"{seconds:.2f} s, {len(text) / 1e6:.1f} MB"


def tables(scratch: Path) -> Tables:
    yield "networks", cost(scratch)
