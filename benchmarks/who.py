"""How well `who` names hosts, by seeded trials through the real dissector, sample and query."""

from collections.abc import Iterable
from ipaddress import ip_address
from pathlib import Path

import numpy as np

from benchmarks.measure import Table, Tables
from benchmarks.traffic import Numbers, attempts, feed
from flowcount.daemon.config.settings import Counting, Settings, Who
from flowcount.sketch.budget import replay_sampling
from flowcount.sketch.counts import Layout
from flowcount.sketch.sample import Samples, Sampling
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import Tally
from flowcount.sketch.who import Row, answers, parse_query
from flowcount.units import MIB

MILLION = 1_000_000
VICTIM, FIRST_HOST, FIRST_SPOOFED = 0xC0000250, 0x0A000000, 0x40000000
TRIALS = 1000


def daemon_sampling() -> Sampling:
    sampling = Settings().sampling(Counting(who=Who()))
    assert sampling
    return sampling


def sampled(captures: Iterable[memoryview], sampling: Sampling, seed: int) -> Samples:
    tally = Tally(Layout(Shape(8, 1), seed, (), sampling))
    for capture in captures:
        feed(tally.core, capture)
    samples = tally.finish().samples
    assert samples
    return samples


def listed(samples: Samples, count: str, by: str = "src_ip") -> dict[int, Row]:
    (view,) = answers(samples, parse_query(count, by, top=MILLION))
    return {int(ip_address(row.group[by])) & 0xFFFFFFFF: row for row in view.rows}


def hosts_of(sizes: Numbers, *, ipv6: bool = False) -> memoryview:
    """Host n tries that many addresses."""
    sources = FIRST_HOST + np.repeat(np.arange(len(sizes)), sizes)
    return attempts(sources, FIRST_SPOOFED + np.arange(len(sources)), ipv6=ipv6)


def spoofed(count: int, *, ipv6: bool = False) -> memoryview:
    return attempts(FIRST_SPOOFED + np.arange(count), np.full(count, VICTIM), ipv6=ipv6)


def intervals() -> Table:
    """One host of each size, among keys that make the sample hold that share of them."""
    sampling = daemon_sampling()
    cells, expected = sampling.shape.cells, (8, 13, 30, 100, 1000)
    table = [["share sampled", *(f"{keys:,} keys" for keys in expected)]]
    for total in (100 * cells, 10 * cells, 2 * cells, cells // 2):
        share = min(cells / total, 1)
        sizes = np.round(np.array(expected) / share).astype(np.int64)
        captures = [hosts_of(sizes), spoofed(total - int(sizes.sum()))]
        held: list[list[bool]] = [[] for _ in sizes]
        for seed in range(2 * TRIALS):
            for host, row in listed(sampled(captures, sampling, seed), "half_open").items():
                if (n := host - FIRST_HOST) < len(sizes):
                    held[n].append(row.estimate.lower <= sizes[n] <= row.estimate.upper)
        name = "nearly all" if share == 1 else f"{share:.0%}"
        table.append([name, *(f"{np.mean(each):.1%}" for each in held)])
    return table


def at_the_default_budget() -> Table:
    table = [
        ["", "a host with 1% is listed", "a flood's victim is first", "spoofed sources listed"]
    ]
    for name, ipv6 in (("IPv4", False), ("IPv6", True)):
        small = [hosts_of(np.array([2000]), ipv6=ipv6), spoofed(198_000, ipv6=ipv6)]
        found = [
            FIRST_HOST in listed(sampled(small, daemon_sampling(), seed), "flow")
            for seed in range(TRIALS)
        ]
        flood = [spoofed(MILLION, ipv6=ipv6)]
        floods = [sampled(flood, daemon_sampling(), seed) for seed in range(TRIALS // 10)]
        victims = [list(listed(each, "half_open", "dst_ip")) == [VICTIM] for each in floods]
        named = sum(
            len(listed(each, count)) for each in floods for count in ("flow", "peer", "half_open")
        )
        table.append([name, f"{np.mean(found):.1%}", f"{np.mean(victims):.0%}", str(named)])
    return table


def heavy_tailed_spreads(dice: np.random.Generator) -> Numbers:
    """Pareto, with a tail of 1/n, up to 50,000 peers, until there are a million pairs."""
    sizes = np.minimum(1 / dice.random(MILLION), 50_000).astype(np.int64)
    return sizes[: np.searchsorted(sizes.cumsum(), MILLION)]


def spreaders() -> Table:
    sampling, flood = replay_sampling(("peer",), MIB), spoofed(9 * MILLION)
    table = [["", "F1", "error of the sizes"]]
    for name, extra in (("a million pairs", []), ("with 9 million spoofed pairs on top", [flood])):
        scores, errors = [], []
        for seed in range(100):
            sizes = heavy_tailed_spreads(np.random.default_rng(seed))
            rows = listed(sampled([hosts_of(sizes), *extra], sampling, seed), "peer")
            truth = {FIRST_HOST + int(n) for n in np.flatnonzero(sizes >= 1000)}
            found = {host for host, row in rows.items() if row.estimate.value >= 1000}
            scores.append(2 * len(truth & found) / (len(truth) + len(found)))
            errors += [
                abs(rows[host].estimate.value / sizes[host - FIRST_HOST] - 1)
                for host in truth & found
            ]
        table.append([name, f"{np.mean(scores):.3f}", f"{np.mean(errors):.1%}"])
    return table


def tables(_: Path) -> Tables:
    yield "who-intervals", intervals()
    yield "who-budget", at_the_default_budget()
    yield "who-spreaders", spreaders()
