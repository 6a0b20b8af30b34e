"""The rules of docs/architecture.md that a program can check."""

import ast
import re
from graphlib import TopologicalSorter

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "flowcount"
FOLDERS = ["cli", "daemon", "audit", "present", "history", "events", "capture", "sketch", "native"]
C_FOLDERS = ["binding", "kernel", "live", "files", "exports", "sketch", "packet"]
FRONT = ("__init__", "__main__", "moved")  # above all folders; the other lone modules are below
MODULES = sorted(PACKAGE.rglob("*.py"))


def rank(name):
    return -1 if name in FRONT else FOLDERS.index(name) if name in FOLDERS else len(FOLDERS)


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def is_private(name):
    """A NamedTuple's methods only look private, and `_core` is private to the package."""
    public = ("_core", "_replace", "_asdict", "_make", "_fields", "_field_defaults")
    return name.startswith("_") and not name.endswith("__") and name not in public


def defined_by_classes(tree):
    classes = [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    return set(re.findall(r"(?:self\.|def )(\w+)", "\n".join(map(ast.unparse, classes))))


def test_imports_point_down():
    upward = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in MODULES
        for name in imported(ast.parse(path.read_text()))
        if name.startswith("flowcount.")
        and rank(name.split(".")[1]) < rank(path.relative_to(PACKAGE).with_suffix("").parts[0])
    ]
    assert not upward


def test_imports_form_no_circle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in MODULES
    }
    graph = {
        module: {
            name if name in paths else name.rpartition(".")[0]
            for name in imported(ast.parse(path.read_text()))
        }
        for module, path in paths.items()
    }
    assert set(TopologicalSorter(graph).static_order()) >= set(paths)


def test_no_module_reaches_for_anothers_private_names():
    for path in MODULES:
        tree = ast.parse(path.read_text())
        attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
        own = defined_by_classes(tree)
        used = [name.rpartition(".")[2] for name in imported(tree)]
        used += [
            node.attr
            for node in attributes
            if ast.unparse(node.value) != "self" and node.attr not in own
        ]
        assert not list(filter(is_private, used)), path


@pytest.fixture(scope="module")
def includes():
    """By C file, without its suffix, the others that it includes."""
    found = {}
    for path in PACKAGE.glob("native/*/*.[ch]"):
        headers = re.findall(r'#include "(.*)\.h"', path.read_text())
        others = {(path.parent / name).resolve() for name in headers} - {path.with_suffix("")}
        found.setdefault(path.with_suffix(""), set()).update(others)
    return found


def test_includes_point_down_and_form_no_circle(includes):
    TopologicalSorter(includes).prepare()
    for path, others in includes.items():
        for other in others:
            assert C_FOLDERS.index(other.parent.name) >= C_FOLDERS.index(path.parent.name), path


@pytest.mark.parametrize("format", ["pcap", "pcapng", "ipfix_file"])
def test_a_format_reader_knows_only_the_base(format, includes):
    assert {other.name for other in includes[PACKAGE / "native/files" / format]} == {"framing"}
