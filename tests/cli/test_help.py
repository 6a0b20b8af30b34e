import shlex
from argparse import ArgumentParser
from importlib import import_module

import pytest

from flowcount.cli.dispatch import COMMANDS
from tests.support import cli


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_ends_with_examples_that_parse(command):
    _, examples = cli(*command.split(), "--help")[0].split("\nexamples:\n")
    assert examples.strip()
    for line in examples.splitlines():
        program, name, *arguments = shlex.split(line.strip().split("  ")[0].split(" > ")[0])
        parser = ArgumentParser(allow_abbrev=False)
        import_module(f"flowcount.cli.{name}").configure(parser)
        parser.parse_intermixed_args(arguments)
        assert (program, name) == ("flowcount", command or name)
        assert len(line) <= 80
