"""Several senders at one address, and senders that restart: no host may be made up."""

import random

import pytest

from flowcount.capture.exports.decoder import packed
from tests.capture.exports.test_decoder import BOTH_VERSIONS, SENDER, A, B, check, decoder_of
from tests.support.exports import IPV4, WRITERS, a_set, data, flow, message, template

SWAPPED = [IPV4[1], IPV4[0], *IPV4[2:]]  # as long as IPV4, so that no length tells them apart
DAY = 86_400_000


def swapped(each):
    return data(256, [each._replace(src=each.dst, dst=each.src)])


def sent(version, sets, first, port=1, **header):
    """A datagram for each set, numbered as the standard has it."""
    for each in sets:
        yield message(version, each, sequence=first, **header), SENDER, port
        first += version == 9 or each[0] > 0


@BOTH_VERSIONS
@pytest.mark.parametrize(("padding", "fits"), [(bytes(9), 1), (bytes(70), 1), (b"\1" * 9, 0)])
def test_a_set_must_fit_its_template(version, padding, fits):
    sets = template(version, 256, IPV4), a_set(256, A.record + padding)
    check(sent(version, sets, 0), [A] * fits, **({} if fits else {"no_template": 1}))


@BOTH_VERSIONS
@pytest.mark.parametrize("port", [1, 2])
def test_two_routers_keep_their_own_templates_and_lose_nothing(version, port):
    ours, theirs = ([flow(n) for n in range(first, first + 5)] for first in (0, 50))
    first = sent(version, [template(version, 256, IPV4), *(data(256, [f]) for f in ours)], 9000)
    sets = [template(version, 256, SWAPPED), *map(swapped, theirs)]
    second = sent(version, sets, 80_000, port)
    heard = check(
        [each for pair in zip(first, second, strict=True) for each in pair], ours + theirs
    )
    assert (heard.lost, heard.oddities) == (0, ["several_senders"])


@pytest.mark.parametrize(("protocol", "units"), [("netflow5", 3), ("netflow9", 1), ("ipfix", 3)])
@pytest.mark.parametrize("apart", [300, 300_000])
def test_interleaved_sequences_still_show_a_true_loss(protocol, units, apart):
    numbers = [first + n * units for n in range(12) for first in (5, 5 + apart)]
    numbers.remove(5 + 9 * units)
    assert check([WRITERS[protocol]([A, B, A], sequence=n) for n in numbers], [A, B]).lost == units


def test_late_datagrams_are_no_second_sender():
    numbers = [1, 4, 2, 3, 5, 7, 6, 8, 10, 9, 11]
    datagrams = [message(9, data(256, [A]), sequence=n) for n in numbers]
    heard = check([message(9, template(9, 256, IPV4)), *datagrams], [A])
    assert (heard.lost, heard.oddities) == (0, [])


@BOTH_VERSIONS
@pytest.mark.parametrize("first", [0, 2**32 - 300])
@pytest.mark.parametrize("lost", [0, 1])
def test_a_path_that_often_reorders_keeps_its_templates(version, first, lost):
    chance, count = random.Random(1), 600
    order = sorted(range(count), key=lambda n: n + (chance.random() < 0.2) * chance.uniform(1, 5))
    datagrams = [
        message(version, data(256, [A]), sequence=(first + 1 + n) % 2**32, time=n // 10)
        for n in order
        if not (lost and n == count // 2)
    ]
    start = message(version, template(version, 256, IPV4), data(256, [A]), sequence=first)
    heard = check([start, *datagrams], [A])
    assert (heard.lost, heard.oddities) == (lost, [])


def test_a_router_that_starts_on_another_port_ends_no_sender_that_goes_on():
    """The first router's next datagram is lost, so it does not go on exactly."""
    sets = template(10, 256, IPV4), data(256, [A]), data(256, [A]), data(256, [B])
    *before, _, after = sent(10, sets, 50_000)
    other = sent(10, [template(10, 256, SWAPPED), swapped(flow(3))], 0, port=2)
    assert check([*before, *other, after], [A, B, flow(3)]).lost == 1


def test_a_restarted_sender_that_skips_past_its_old_numbers_gets_no_old_template():
    before = sent(10, [template(10, 256, IPV4), data(256, [A])], 3, time=1000)
    after = sent(10, [template(10, 256, SWAPPED), swapped(B)], 0, time=1100)
    check([*before, *after, message(10, swapped(flow(3)), sequence=6, time=1100)], [A, B, flow(3)])


@BOTH_VERSIONS
def test_another_routers_template_is_not_borrowed(version):
    first = sent(version, [template(version, 256, IPV4), data(256, [A])], 10, uptime=DAY)
    second = sent(version, [swapped(B)], 70_000, port=2, uptime=9 * DAY)
    check([*first, *second], [A], no_template=1)


@BOTH_VERSIONS
@pytest.mark.parametrize("port", [1, 2])
def test_a_restart_ends_the_templates(version, port):
    sets = template(version, 256, IPV4), data(256, [A])
    before = list(sent(version, sets, 700, uptime=DAY, time=1000))
    sets = swapped(flow(3)), template(version, 256, SWAPPED), swapped(B)
    after = list(sent(version, sets, 0, port, uptime=30_000, time=1100))
    assert check(before + after, [A, B], no_template=1).lost == 0
    assert decoder_of(before + after[:1]).templates(SENDER) == []


def test_a_restart_ends_the_templates_from_the_state():
    decoder = decoder_of([])
    decoder.admit(SENDER, decoder_of([message(9, template(9, 256, IPV4))]).templates(SENDER))
    for sequence, uptime in ((700, DAY), (0, 30_000)):
        datagram = message(9, data(256, [A]), sequence=sequence, uptime=uptime)
        decoder.core.decode(packed(SENDER), 1, datagram)
    heard = decoder.take_heard()[SENDER]
    assert (heard.records, heard.skipped["no_template"]) == (1, 1)


def test_an_uptime_that_wraps_is_no_restart():
    before = message(9, template(9, 256, IPV4), sequence=2**32 - 1, uptime=2**32 - 5, time=100)
    check([before, message(9, data(256, [A]), sequence=0, uptime=59_995, time=160)], [A])


@BOTH_VERSIONS
def test_a_port_for_each_datagram_pushes_no_template_out(version):
    sets = [template(version, 257, IPV4), *[template(version, 256, IPV4), data(256, [A])] * 600]
    datagrams = enumerate(sent(version, [*sets, data(257, [B])], 0))
    check([(datagram, SENDER, port) for port, (datagram, *_) in datagrams], [A, B])


def test_a_late_datagram_with_its_lower_uptime_is_no_restart():
    first = message(9, template(9, 256, IPV4), sequence=500, uptime=DAY + 2000, time=102)
    check([first, message(9, data(256, [A]), sequence=499, uptime=DAY, time=100)], [A])


def test_data_that_two_senders_templates_would_fit_is_not_guessed_at():
    first = sent(9, [template(9, 256, IPV4), data(256, [A])], 100, uptime=DAY)
    second = sent(9, [template(9, 256, SWAPPED)], 20_000, port=2, uptime=DAY)
    third = sent(9, [data(256, [B])], 40_000, port=3, uptime=DAY)
    check([*first, *second, *third], [A], no_template=1)
