import re
import sys

import pytest

from flowcount.daemon.config.setting import Form, default_in_words, settings_of
from flowcount.daemon.config.settings import Counting, Settings
from tests.support import FLOWCOUNT, ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MOST_WORDS = 18_000  # as `wc -w` counts them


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
    printed = run(sys.executable, "-c", "\n".join(examples), cwd=ROOT)
    assert b"\n3 (exact) 1 (exact)\n50 (exact)\n" in printed


def test_the_manual_is_short():
    assert sum(len(page.read_text().split()) for page in PAGES) <= MOST_WORDS


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)\)", PAGES[0].read_text()))
    assert linked == {page.name for page in PAGES[1:]}


def test_benchmark_tables_are_on_one_page():
    with_tables = [page.name for page in PAGES if "<!-- make bench:" in page.read_text()]
    assert with_tables == ["performance.md"]


def test_the_readme_shows_what_its_command_prints():
    example = r"(?s)```sh\nflowcount ([^\n]*)\n```\s+```text\n(.*?)```"
    ((command, shown),) = re.findall(example, PAGES[0].read_text())
    printed = run(*FLOWCOUNT, *command.split(), cwd=ROOT).decode()
    assert shown in re.sub(r" +\n", "\n", printed)


def declared(record, within=""):
    for key, setting in settings_of(record).items():
        yield within + key, default_in_words(record, key), setting.help
        if setting.form in (Form.RECORD, Form.RECORD_OR_SWITCH, Form.RECORDS):
            yield from declared(setting.parse, f"{within}{key}.")


def documented(text):
    """Each row's key, default and meaning, as plain text."""
    plain = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", text)
    rows = re.findall(r"(?m)^\| `([\w.]+)` \|(.*?)\|(.*)\|$", plain)
    return {key: [cell.replace("`", "").strip() for cell in cells] for key, *cells in rows}


def test_every_setting_is_documented_with_its_scope_default_and_help():
    reference = (ROOT / "docs" / "configuration.md").read_text()
    before, own, after = re.split(r"(?s)\n## Counting\n(.*?)\n## ", reference)
    for record, text in ((Counting, own), (Settings, before + after)):
        rows = documented(text)
        assert set(rows) == {key for key, _, _ in declared(record)}
        for key, default, help in declared(record):
            assert (key, rows[key][0], rows[key][1][: len(help)]) == (key, default, help)


def test_the_worked_questions_have_answers():
    manual = (ROOT / "docs" / "who.md").read_text()
    commands = re.findall(r"(?m)^flowcount (who pcaps/[^#\n]*)", manual)
    printed = [run(*FLOWCOUNT, *each.split(), cwd=ROOT).decode() for each in commands]
    assert len(printed) == 5
    assert all("%" in each for each in printed)
    assert re.search(r"(?s)```text\n(.*?)```", manual)[1] in printed[0]
