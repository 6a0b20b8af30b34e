import copy
import math
import pickle
from array import array

import pytest
from scapy.layers.inet import ICMP, IP, TCP
from scapy.layers.l2 import ARP

from flowcount import Flow, FlowcountError, MinCount
from flowcount.sketch.shape import EMPTY, Shape
from tests.support import KEYS, reference
from tests.support.cells import cells_of, folded_cells
from tests.support.table import AS_TCP4, AS_UDP6, TCP4, UDP6, ether


def sketch(items, **options):
    made = MinCount(**options)
    made.update(items)
    return made


def numbers(*bounds):
    return map(str, range(*bounds))


def test_the_hash_is_pinned():
    cells = cells_of(sketch([Flow("192.0.2.1", "198.51.100.2", 49152, 443)], k=8, m=1024))
    assert cells[789 * 8] == 0x96F22B13
    assert cells == cells_of(sketch([bytes.fromhex("c0000201c6336402c00001bb06")], k=8, m=1024))


@pytest.mark.parametrize(
    ("options", "k", "m"),
    [
        ({}, 8, 2048),
        ({"memory": "1MiB"}, 8, 32768),
        ({"memory": 1_000_000}, 15, 16384),
        ({"memory": 32}, 8, 1),
        ({"error": 0.01}, 10, 1024),
        ({"k": 4096, "m": 1}, 4096, 1),
    ],
)
def test_sizing(options, k, m):
    made = MinCount(**options)
    assert (made.k, made.m, made.nbytes) == (k, m, 4 * k * m)
    assert made.relative_error == 1 / math.sqrt(k * m - 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"memory": 31}, "too small"),
        ({"memory": "lots"}, "not a size"),
        ({"k": 8}, "give both"),
        ({"k": 1, "m": 8}, "k must be"),
        ({"k": 2, "m": 1}, "k times m"),
        ({"k": 8, "m": 1000}, "power of two"),
        ({"memory": 4096, "error": 0.1}, "not both"),
        ({"error": 0}, "the error must be"),
        ({"error": math.nan}, "the error must be"),
        ({"seed": 1 << 32}, "seed"),
        ({"key": "flows"}, "did you mean flow"),
    ],
)
def test_wrong_arguments_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        MinCount(**options)


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize(("packet", "fields"), [(TCP4, AS_TCP4), (UDP6, AS_UDP6)])
def test_flows_packets_and_key_bytes_are_one_item(key, packet, fields):
    src, dst, protocol, src_port, dst_port = fields
    forms = [Flow(src, dst, src_port, dst_port, protocol), packet, ether() / packet]
    expected = sketch([reference.keys_of(*fields)[key]], key=key)
    assert [sketch([form], key=key) for form in forms] == [expected] * 3


def test_items_without_the_key_add_nothing():
    ping = IP(src="192.0.2.1", dst="192.0.2.2") / ICMP()
    items = [ping, Flow("192.0.2.1", "192.0.2.2", 5, 5, "icmp"), ether() / ARP(psrc="192.0.2.1")]
    assert sketch(items, key="dst_port").estimate().value == 0
    assert sketch(items).estimate().value == 1


def test_text_is_its_utf8():
    assert sketch(["é", b"\xc3\xa9", bytearray(b"\xc3\xa9")]).estimate().value == 1


def test_a_wrong_item_is_refused_and_those_before_it_count():
    made = MinCount()
    with pytest.raises(TypeError, match="cannot count a float"):
        made.update(["a", "b", 3.5])
    with pytest.raises(TypeError, match="use add"):
        made.update("abc")
    with pytest.raises(FlowcountError, match="starts at TCP"):
        made.add(TCP())
    with pytest.raises(FlowcountError, match="mixes IPv4 and IPv6"):
        made.add(Flow("::1", "192.0.2.1"))
    with pytest.raises(FlowcountError, match="out of range"):
        made.add(Flow("::1", "::2", 70000))
    assert made.estimate().value == 2


@pytest.mark.parametrize("count", [0, 1, 2, 300])
def test_small_counts_are_exact(count):
    estimate = sketch(numbers(count)).estimate()
    assert (estimate.value, estimate.lower, estimate.upper, estimate.exact) == (*[count] * 3, True)
    assert estimate.stderr == pytest.approx(count / math.sqrt(8 * 2048 - 2))


def test_with_full_buckets_it_is_the_papers_formula():
    k, m = 8, 64
    made = sketch(numbers(20_000), k=k, m=m)
    last_cells = reference.cells([n.encode() for n in numbers(20_000)], k, m)[k - 1 :: k]
    assert EMPTY not in last_cells
    paper = (k * m - 1) / sum(cell / 2**32 / m for cell in last_cells)
    assert made.estimate().value == pytest.approx(paper, rel=1e-12)
    assert made.estimate("paper").value == pytest.approx(paper, rel=1e-12)


def test_the_papers_formula_fails_on_an_idle_link():
    assert MinCount(k=8, m=64).estimate("paper").value == 511


@pytest.mark.parametrize("clone", [copy.copy, lambda made: pickle.loads(pickle.dumps(made))])
def test_copies_are_equal_and_apart(clone):
    made = sketch(numbers(5000), k=3, m=8, seed=9, key="src_ip")
    twin = clone(made)
    assert twin == made
    twin.update(numbers(5000, 50_000))
    assert twin != made


def test_unlike_sketches_are_refused():
    with pytest.raises(FlowcountError, match="seeds 0 and 1"):
        MinCount() | MinCount(seed=1)
    with pytest.raises(FlowcountError, match="of flow and of src_ip"):
        MinCount() & MinCount(key="src_ip")


def test_sets_are_exact_when_small():
    a, b = sketch(numbers(100)), sketch(numbers(70, 150), memory="32KiB")
    assert [float(each) for each in (a & b, a - b, b - a, a.jaccard(b))] == [30, 70, 50, 0.2]
    assert (a & b).exact


def test_folding_keeps_a_bucket_full_when_two_values_fall_together():
    cells = array("I", [10, 11, 7, EMPTY])
    assert list(folded_cells(MinCount.from_cells(cells, Shape(2, 2), 0, "flow"), Shape(2, 1))) == [
        5,
        6,
    ]


def test_a_set_finds_an_estimate_by_the_number_that_it_equals():
    sketch = MinCount()
    sketch.update(["one"])
    assert sketch.estimate() in {1}
    assert 1 in {sketch.estimate()}
