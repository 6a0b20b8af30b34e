import csv
import io
import shlex
from html.parser import HTMLParser

import pytest

from flowcount.version import VERSION
from tests.support import KEYS, SAMPLES, cli, cli_json, need_tools, run
from tests.support.captures import T0, Pcapng, pcap, write
from tests.support.daemon import Metrics
from tests.support.network import udp_frame
from tests.support.prometheus import prometheus

FLOOD = (SAMPLES / "flood.pcap", "--interval", "1m")
HOSTILE = b'=cmd|"<script>x</script>\n\x1b[31m\xff[/b]\xe2\x80\xae'
AS_TEXT = '=cmd|"<script>x</script>\\n\\x1b[31m\\xff[/b]\\u202e'


@pytest.fixture
def hostile(tmp_path):
    section = Pcapng().interface(HOSTILE).interface(b"all")
    return write(
        tmp_path / "<b>\x1b\udcff.pcapng", section.packet(udp_frame(1)).packet(udp_frame(2), 1)
    )


def printed(format, *arguments, **options):
    return cli("replay", *arguments, "--format", format, **options)[0]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes).get("class")))
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def test_table():
    lines = [line.split() for line in printed("table", *FLOOD).splitlines()]
    assert ["flow", "~29,552", "29,521", "to", "29,582", "▁▁▁▁▁▁▁▂▁▃▅█"] in lines
    assert ["2026-01-01", "10:07:00", "2,864", "2,811", "2,795", "2,764", "26", "17"] in lines


def test_a_table_survives_an_ascii_locale():
    assert "~29,552" in printed("table", *FLOOD, prefix=["env", "PYTHONIOENCODING=ascii"])


def test_csv_says_what_json_says_and_how_to_repeat_it():
    report, rows = (
        cli_json("replay", *FLOOD),
        list(csv.DictReader(io.StringIO(printed("csv", *FLOOD)))),
    )
    counted = [report, *report["interfaces"], *report["intervals"]]
    assert [float(row["upper"]) for row in rows] == [
        each["distinct"][key]["upper"] for each in counted for key in KEYS
    ]
    assert cli_json(*shlex.split(rows[0]["command"])[1:]) == report


def test_html_has_a_chart_with_a_band_for_each_key_and_needs_nothing_else():
    page = Page(printed("html", SAMPLES / "flood.pcap"))
    assert page.tags.count(("svg", None)) == page.tags.count(("polygon", "band")) == len(KEYS) + 1
    assert "Packets peak" in page.text
    assert not page.attributes & {"src", "href"}
    assert "~29,552" in page.text


@pytest.mark.parametrize(
    ("sample", "said", "unsaid"),
    [
        ("flood", ["10:11:00 UTC", "times the median", "a SYN flood"], ["a port scan"]),
        ("scan", ["203.0.113.66 tries"], ["SYN flood"]),
        ("ordinary", ["No scan, flood or surge", "sent the most flows"], ["median", "tries"]),
    ],
)
def test_html_begins_with_what_stands_out(sample, said, unsaid):
    html = printed("html", SAMPLES / f"{sample}.pcap", "--interval", "1m")
    lead = html.split("</h1>")[1].split('class="cards"')[0]
    assert [words for words in said + unsaid if words in lead] == said


@pytest.mark.parametrize("format", ["table", "json", "csv", "prometheus", "openmetrics", "html"])
@pytest.mark.parametrize("times", [[], [0, T0]])
def test_every_format_takes_no_packets_and_long_gaps(format, times):
    data = pcap((time, udp_frame(1)) for time in times)
    assert VERSION in printed(format, "-", "--interval", "1s", stdin=data)


def test_names_stay_text(hostile):
    assert cli_json("replay", hostile)["interfaces"][0]["name"] == AS_TEXT
    table = printed("table", hostile)
    assert AS_TEXT in table
    assert table.replace("\n", "").isprintable()

    page = Page(printed("html", hostile))
    assert AS_TEXT in page.text
    assert not {tag for tag, _ in page.tags} & {"script", "b"}

    rows = csv.DictReader(io.StringIO(printed("csv", hostile)))
    assert {row["interface"] for row in rows} == {"", "all", f"'{AS_TEXT}"}


def test_the_textfile_is_clean_whatever_the_names(hostile):
    need_tools("promtool")
    text = printed("prometheus", hostile)
    run("promtool", "check", "metrics", input=text.encode())
    metrics = Metrics(text)
    found = [metrics.distinct(name, window="all") for name in ("all", AS_TEXT, "all (interface)")]
    assert found == [2, 1, 1]


def test_a_backfilled_timeline_reads_back_the_same(tmp_path):
    need_tools("promtool")
    flags = (SAMPLES / "flood.pcap", "--interval", "2s", "--memory", "8KiB")
    (tmp_path / "timeline").write_text(printed("openmetrics", *flags))
    run("promtool", "tsdb", "create-blocks-from", "openmetrics", "timeline", "data", cwd=tmp_path)
    rows = cli_json("replay", *flags)["intervals"]
    start = T0 + 10 * 3600
    with prometheus(tmp_path) as server:
        for suffix, field in (("", "estimate"), ("_lower", "lower"), ("_stderr", "stderr")):
            for key in KEYS:
                selector = f'flowcount_distinct{suffix}{{key="{key}", window="2s"}}[1h]'
                (series,) = server.query(selector, time=start + 3000)
                assert [(time, float(value)) for time, value in series["values"]] == [
                    (start + 2 * n, row["distinct"][key][field]) for n, row in enumerate(rows, 1)
                ]
