"""A history as it is after years on one steady link, made without living through them."""

import os
from collections import Counter

from flowcount.history.entries import PERIOD, Entry
from flowcount.history.folder import Folder
from flowcount.history.keeper import Keeper
from flowcount.history.limits import PARTS_STAY
from flowcount.history.reach import Reach
from flowcount.history.record import Journal, Record, tag_of
from flowcount.units import DAY, HOUR, SECOND, parse_time

NOW = parse_time("2026-03-01")


class Aged:
    """Every file has the counts of `census`. The past is laid down whole, and then trimmed."""

    def __init__(self, path, census, limits):
        self._census, self._tag, self.now = census, tag_of(census.layout, ()), NOW
        self.keeper = Keeper(Folder(str(path)), limits)
        self.keeper.open()
        stays = {PERIOD: PARTS_STAY[HOUR], HOUR: PARTS_STAY[DAY], DAY: limits.keep}
        for length, time in stays.items():
            record = self._record(length)
            bare = record.without_addresses(lambda _: True)
            data = {True: b"".join(record.encode()), False: b"".join(bare.encode())}
            for start in range(NOW - min(time, limits.keep) // DAY * DAY, NOW, length):
                who = bool(record.named()) and NOW - start <= limits.keep_addresses
                serials = start // SECOND, (start + length - PERIOD) // SECOND
                entry = Entry(start, length, self._tag, *serials, length // PERIOD, who)
                with open(os.path.join(path, entry.name), "wb") as file:
                    file.write(data[who])
        self.keeper.open()
        self.keeper.tidy()

    def _record(self, length):
        time = Counter(dict.fromkeys(self._census.interfaces, length))
        return Record(self._census, Journal(time, Counter(time)))

    def live_a_day(self):
        """The keeper does it all. Gives the least that it kept at any time, and the most disk."""
        kept, used = [], []
        for _ in range(DAY // PERIOD + 1):
            self.keeper.add(self.now, self._tag, self._record(PERIOD))
            used.append(self.keeper.used)
            self.keeper.tidy()
            self.now += PERIOD
            kept.append([self._reach(length) for length in (PERIOD, HOUR, DAY)])
        return Reach(*map(min, zip(*kept, strict=True))), max(used)

    def _reach(self, length):
        """How far back there is a file of that length or less for every moment."""
        fine = [each for each in self.keeper.entries if each.length <= length]
        since = self.now
        for entry in sorted(fine, key=lambda each: -each.end):
            if entry.end >= since:
                since = min(since, entry.start)
        return self.now - since
