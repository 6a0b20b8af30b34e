"""What a replay of flow exports adds to a replay."""

from functools import reduce

from flowcount.capture.exports.decoder import STRAYS, Decoder
from flowcount.capture.exports.statistics import ExporterStatistics
from flowcount.native import _core
from flowcount.present.findings import Findings
from flowcount.present.handshakes import BY_SAMPLING, UNCONFIRMED
from flowcount.present.skipped_exports import NO_FLAGS, ODDITIES, in_words
from flowcount.sketch.counts import BOTH, Layout
from flowcount.sketch.selection import Selection, sampled_in_words
from flowcount.sketch.tally import Tally

_IN_A_FILE = "::"  # the sender of an IPFIX file's messages
_HARMLESS = ("no_addresses",)


def decoder_for(layout: Layout, selection: Selection, tally_type: type[Tally]) -> Decoder:
    return Decoder(lambda _: layout, selection, _core.MAX_INTERFACES, tally_type=tally_type)


def tallies_of(decoder: Decoder) -> dict[str, Tally]:
    return {_name(address): tally for address, tally in decoder.tallies().items()}


def _name(address: str) -> str:
    return "IPFIX file" if address == _IN_A_FILE else address


def add_exports(findings: Findings, decoder: Decoder) -> dict[str, ExporterStatistics]:
    """Returns what was heard of each exporter, by its name."""
    census, statistics = findings.census, decoder.take_heard()
    for source in decoder.sources():
        census.add(_name(source.address), decoder.take_counts(source)[BOTH])
    census.selections |= {
        sampled_in_words(each.sampling_rate)
        for each in statistics.values()
        if each.sampling_rate > 1
    }
    total = reduce(ExporterStatistics.joined, statistics.values())
    skipped = {reason: in_words(reason, n) for reason, n in total.skipped.items() if n}
    if statistics[STRAYS].skipped["unsupported"]:
        skipped["unsupported"] += f" (the last stray came from {decoder.last_stray()})"
    notes = [line for reason, line in skipped.items() if reason in _HARMLESS]
    notes += [
        f"{_name(at)}: {ODDITIES[odd]}" for at, each in statistics.items() for odd in each.oddities
    ]
    if total.lost:
        notes.append(f"by the sequence numbers, {total.lost:,} records or datagrams are missing")
    if census.layout.sampling or "attempt" in census.layout.keys:
        notes += [f"{_name(at)}: {NO_FLAGS}" for at, each in statistics.items() if each.lacks_flags]
    if (
        total.sampling_rate > 1
        and (sampling := census.layout.sampling)
        and "attempt" in sampling.keys
    ):
        notes.append(UNCONFIRMED.format(BY_SAMPLING))
    if not total.datagrams and findings.excluded:
        notes.append("no export was left: --filter, --since and --until pick datagrams, not flows")
    elif not total.datagrams and "unsupported" not in skipped:
        notes.append("no NetFlow, IPFIX or sFlow was found: to count the packets, drop --exports")
    elif not total.records and not skipped:
        notes.append("the exports hold no flow record, only templates, options or counters")
    *inputs, last = findings.inputs
    if problems := [line for reason, line in skipped.items() if reason not in _HARMLESS]:
        census.complete = False
        problem = ("in it or the files before, " if inputs else "") + "; ".join(problems)
        last = last._replace(problem="; ".join(filter(None, [last.problem, problem])))
    findings.inputs, findings.exports = [*inputs, last], total
    findings.notes += notes
    return {_name(address): each for address, each in statistics.items()}
