import re
import sys

import pytest

from flowcount.daemon.settings import PARSERS
from tests.support import ROOT, cli, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_librarys_examples_run():
    examples = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "library.md").read_text())
    assert b"\n50 (exact)\n" in run(sys.executable, "-c", "\n".join(examples), cwd=ROOT)


def test_the_readme_shows_what_the_demo_prints():
    (shown,) = re.findall(r"(?s)```text\n(.*?)```", PAGES[0].read_text())
    printed = cli("replay", ROOT / "pcaps" / "flood.pcap", "--interval", "1m")[0]
    assert shown in re.sub(r" +\n", "\n", printed)


def test_every_setting_is_documented():
    reference = (ROOT / "docs" / "configuration.md").read_text()
    assert not [name for name in PARSERS if f"`{name}`" not in reference]
