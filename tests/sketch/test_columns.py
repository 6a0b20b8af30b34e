"""The library, as a data analyst uses it."""

import operator
import random
import sys
import warnings
from array import array
from ipaddress import ip_address

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowcount import Estimate, Flow, FlowcountError, MinCount, SlidingMinCount, replay
from flowcount.sketch.keys import FIELDS, KEYS
from tests.support import hosts, run
from tests.support.captures import pcap, write

SMALL = {"k": 8, "m": 8, "seed": 5}
TABLES = pytest.mark.parametrize("table", [dict, pd.DataFrame, pl.DataFrame, pa.table])


def sketch(items, **options):
    made = MinCount(**SMALL | options)
    made.update(items)
    return made


def of_numbers(numbers):
    return sketch([(n % 2**64).to_bytes(8, "little") for n in numbers])


def of_table(table, key="flow"):
    made = MinCount(**SMALL, key=key)
    made.update_flows(table)
    return made


@given(
    st.lists(st.binary(max_size=70) | st.text(st.characters()) | st.integers(-(2**63), 2**64 - 1))
)
def test_the_c_hashes_as_mmh3_does(items):
    one_by_one = MinCount(**SMALL)
    for item in items:
        one_by_one.add(item)
    assert sketch(items) == one_by_one


@pytest.mark.parametrize(
    "container",
    [
        *(list, iter, set, np.array, pd.Series, pd.Index, pl.Series, pa.array),
        *(
            lambda n, t=t: np.array(n, t)
            for t in ("i1", "i2", "i4", ">i4", ">i8", "f2", "f4", ">f8", "O")
        ),
        lambda n: array("h", n),
        lambda n: np.repeat(n, 2)[::-2],
        lambda n: list(np.array(n, "i4")),
        lambda n: list(pa.array([*n, None])),
        lambda n: [None, float("nan"), pd.NA, *map(float, n)],
        lambda n: np.array([*n, np.nan]),
        lambda n: np.ma.array([*n, 999], mask=[0] * len(n) + [1]),
        lambda n: pd.Series([*n, None], dtype="Int16"),
        lambda n: pd.Series([*n, None], dtype="category"),
        lambda n: pa.chunked_array([n[:9], [None], n[9:]], pa.int16()),
    ],
)
def test_every_container_and_width_agrees(container):
    numbers = [*range(-128, 128)] * 3
    assert sketch(container(numbers), m=1024).estimate() == 256
    assert sketch(container(numbers)) == of_numbers(numbers)


def test_large_integers_stay_whole_beside_a_missing_one():
    large = [2**62 + n for n in range(9)]
    for column in (
        pd.Series([*large, None], dtype="Int64"),
        pl.Series([*large, None]),
        pa.array([*large, None]),
    ):
        assert sketch(column) == of_numbers(large)
    assert sketch(np.array([2**64 - 9], "u8")) == of_numbers([2**64 - 9])


@pytest.mark.parametrize("container", [pd.Series, pl.Series, pa.array, lambda t: np.array(t[:-1])])
def test_columns_of_text(container):
    assert sketch(container(["a", "é", "a", None])) == sketch(["a", "é"])


@pytest.mark.parametrize(
    ("items", "words"),
    [
        *((table({"a": [1]}), "update_flows") for table in (pd.DataFrame, pl.DataFrame, pa.table)),
        (np.zeros((2, 2), int), "one column"),
        (np.array([1.5]), "whole"),
        (np.array([np.inf]), "whole"),
        (np.array(["2026-01-01"], "datetime64[ns]"), "datetime64"),
        ([2**64], "64 bits"),
        (bytearray(b"ab"), "use add"),
    ],
)
def test_what_cannot_be_counted_is_refused(items, words):
    with pytest.raises((TypeError, FlowcountError), match=words):
        sketch(items)


@TABLES
def test_a_table_gives_the_sketches_of_its_packets(table, tmp_path):
    dice = random.Random(1)
    rows = [(*each[:4], dice.choice([6, 17, 47])) for each in hosts.mixed(2000)]
    frames = (hosts.frame(*row[:4], protocol=row[4]) for row in rows)
    expected = replay(write(tmp_path / "rows.pcap", pcap(frames)), keys="all", **SMALL).sketches
    columns = table(dict(zip(FIELDS, map(list, zip(*rows, strict=True)), strict=True)))
    assert {key: of_table(columns, key) for key in KEYS} == expected


@TABLES
def test_logs_with_names_numbers_and_gaps(table):
    logged = {
        "src_ip": ["192.0.2.1", "2001:db8::1", "192.0.2.2", "-", None, "192.0.2.3"],
        "dst_ip": ["192.0.2.9", "2001:db8::9", "192.0.2.9", "-", "192.0.2.9", "192.0.2.9"],
        "src_port": [1024, 128, None, None, 1, None],
        "dst_port": ["443", "0", "-", "-", "1", "53"],
        "protocol": ["TCP", "icmp", "1", "-", "udp", "udp"],
    }
    flows = [
        Flow("192.0.2.1", "192.0.2.9", 1024, 443),
        Flow("2001:db8::1", "2001:db8::9", protocol=58),
        Flow("192.0.2.2", "192.0.2.9", protocol=1),
    ]
    assert of_table(table(logged)) == sketch(flows)
    assert of_table(table(logged), "src_ip").estimate() == 4


@pytest.mark.parametrize("key", ["src_ip", "dst_ip"])
def test_addresses_in_every_form_match_and_bare_ones_warn(key):
    texts = ["192.0.2.1", "203.0.113.255"]
    addresses = list(map(ip_address, texts))
    with warnings.catch_warnings(action="error"):
        expected = sketch([Flow(each, each) for each in texts], key=key)
        assert sketch(addresses, key=key) == expected
        for column in (
            texts,
            addresses,
            list(map(int, addresses)),
            np.array(list(map(int, addresses)), "u4"),
        ):
            assert of_table({key: column}, key) == expected
        assert of_table({key: ["::1"]}, key) == sketch([ip_address("::1")], key=key)
        sketch(["user 1"], key=key), sketch(texts)
    for bare in (texts, pd.Series(["2001:db8::1"]), np.arange(3)):
        with pytest.warns(UserWarning, match="update_flows"):
            assert sketch(bare, key=key).cells == sketch(bare).cells


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"dst_ip": ["::1"]}, "row 0 .* mixes"),
        ({"dst_ip": ["server"]}, "column dst_ip: 'server'"),
        ({"dst_ip": np.array([2**32])}, "row 0"),
        ({"dst_port": [70_000]}, "70000"),
        ({"dst_port": np.array([-1])}, "row 0"),
        ({"protocol": ["tpc"]}, "column protocol"),
        ({"protocol": [6, 6]}, "differ in length"),
        ({"protocol": None}, "no column protocol"),
    ],
)
def test_a_wrong_table_is_named(change, words):
    columns = dict(zip(FIELDS, (["192.0.2.1"], ["192.0.2.2"], [1], [2], [6]), strict=True)) | change
    with pytest.raises(FlowcountError, match=words):
        of_table({name: column for name, column in columns.items() if column is not None})


def test_numpy_scalars_in_a_flow_and_an_error_in_per_cent():
    scalars = Flow(
        np.uint32(0xC0000201), np.str_("192.0.2.2"), np.int64(1), np.float64(2), np.uint8(6)
    )
    assert sketch([scalars]) == sketch([Flow("192.0.2.1", "192.0.2.2", 1, 2)])
    assert MinCount(error="1%") == MinCount(error=0.01)


def test_a_sliding_sketch_takes_tables():
    recent = SlidingMinCount(horizon=2, key="src_ip")
    recent.update_flows({"src_ip": ["192.0.2.1", "::1"]})
    recent.advance()
    assert recent.window(1).estimate() == 2


def test_an_estimate_is_a_number_and_still_a_tuple():
    fields = (1234.6, 1.0, 1230.0, 1240.0, False)
    estimate = Estimate(*fields)
    assert (int(estimate), round(estimate), f"{estimate:,.0f} {estimate:d}") == (
        1235,
        1235,
        "1,235 1235",
    )
    assert 1234 < estimate <= np.int64(1235) and estimate == 1234.6 and estimate != 3
    assert max(estimate, Estimate(9, 0, 9, 9, True)) == fields
    assert {fields: 1}[estimate] and f"{estimate}" == str(estimate)


def test_arithmetic_is_on_the_value():
    six = Estimate(6.0, 0, 6, 6, True)
    assert [six * 2, 2 * six, six + six, sum([six] * 2), 1 - six, six / 4] == [
        12,
        12,
        12,
        12,
        -5,
        1.5,
    ]
    assert operator.add(six, ("more",)) == (*six, "more")


def test_bare_ports_and_rows_that_all_lack_a_field_warn():
    with pytest.warns(UserWarning, match="'protocol': protocols"):
        sketch(range(9), key="dst_port")
    with pytest.warns(UserWarning, match="no row was counted"):
        of_table({"dst_port": [443], "protocol": [None]}, "dst_port")


def test_numpy_stays_optional():
    script = (
        "import sys, array; sys.modules['numpy'] = None; from flowcount import MinCount; "
        "made = MinCount(); made.update(array.array('i', range(9))); print(int(made.estimate()))"
    )
    assert run(sys.executable, "-c", script) == b"9\n"
