"""Histories made from sketches, with no daemon."""

import json
import os
import socket
import struct
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from tempfile import TemporaryFile

from flowcount.cli import main
from flowcount.events.event import Event, Evidence
from flowcount.history import span
from flowcount.history.entries import PERIOD
from flowcount.history.folder import Folder
from flowcount.history.keeper import Keeper
from flowcount.history.limits import Limits
from flowcount.history.reading import Ask, in_folder
from flowcount.history.record import Journal, Record, tag_of
from flowcount.sketch.counts import Census, Layout
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.sample import Sampling
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import Tally
from flowcount.units import DAY, MIB, parse_time

MIDNIGHT = parse_time("2026-03-01")
SMALL = Layout(Shape(8, 8), 7, ("flow", "src_ip"), Sampling(Shape(8, 8)))
ROOMY = Limits(64 * MIB, 400 * DAY, 30 * DAY)


def syn(source, target="198.51.100.1", port=443, source_port=40000):
    ip = (
        bytes.fromhex("450000280000000040060000")
        + socket.inet_aton(source)
        + socket.inet_aton(target)
    )
    tcp = struct.pack("!HH8xBB6x", source_port, port, 0x50, 0x02)
    return bytes(12) + b"\x08\x00" + ip + tcp


def counted(frames, layout=SMALL):
    tally = Tally(layout)
    for each in frames:
        tally.core.add_packet(each, 1)
    return tally.finish()


def event(kind, who, start, end=None):
    peak = Estimate(900.0, 0.0, 900.0, 900.0, True)
    evidence = Evidence("flow", "dst_ip", f"src_ip={who}")
    return Event(kind, who, start, end, peak, f"{who} did a {kind}", evidence, "eth0")


class Made:
    def __init__(self, path, limits=ROOMY):
        self.path, self.keeper = str(path), Keeper(Folder(str(path)), limits)
        self.keeper.open()

    def add(self, start, frames, events=(), layout=SMALL, name="eth0", tidy=True):
        time = Counter({name: PERIOD})
        record = Record(Census(layout._replace(sampling=None)), Journal(time, Counter(time)))
        record.census.add(name, counted(frames, layout))
        for each in events:
            record.journal.note(each, start + PERIOD)
        self.keeper.add(start, tag_of(layout, ()), record)
        if tidy:
            self.keeper.tidy()

    def fill(self, first, count, every=PERIOD, **how):
        """One packet a period, each from a host of its own."""
        for start in range(first, first + count * every, every):
            number = start // PERIOD % 65536
            self.add(start, [syn(f"10.9.{number >> 8}.{number & 255}")], **how)

    def read(self, **ask):
        return span.read([in_folder(self.path)], Ask(**ask))

    def packets(self, **ask):
        return self.read(**ask).census.total().packets

    def names(self, part=".sketch"):
        return sorted(each for each in os.listdir(self.path) if part in each)

    def on_disk(self):
        return sum(each.stat().st_blocks * 512 for each in os.scandir(self.path))


def cli(*arguments, status=0):
    """In this process, since starting Python takes longer than any of these commands."""
    with TemporaryFile("w+") as out, TemporaryFile("w+") as err:
        with redirect_stdout(out), redirect_stderr(err):
            given = main(list(map(str, arguments)))
        out.seek(0), err.seek(0)
        texts = out.read(), err.read()
    assert given == status, texts[1]
    return texts


def cli_json(*arguments):
    return json.loads(cli(*arguments, "--format", "json")[0])


def refusal(*arguments, status):
    out, err = cli(*arguments, status=status)
    assert (out, err.count("\n")) == ("", 1), err
    return err
