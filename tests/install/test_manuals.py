"""The generated completions, in the real shells, and the man page in man."""

import pytest

from flowcount.cli.dispatch import COMMANDS
from packages.manuals import COMPLETIONS, MAN_PAGE, write_manuals
from tests.support import eventually, need_tools, run

SHELLS = {
    "bash": ("bash --norc", "source {}"),
    "zsh": ("zsh -f", "fpath=($(dirname {}) $fpath); autoload compinit; compinit -uD"),
    "fish": ("fish --no-config", "function flowcount; end; source {}"),
}


@pytest.fixture(scope="module")
def share(tmp_path_factory):
    write_manuals(folder := tmp_path_factory.mktemp("share"))
    return folder


@pytest.mark.parametrize("shell", SHELLS)
def test_tab_completes_commands_flags_choices_and_files(shell, share, tmp_path):
    need_tools(shell, "tmux")
    (tmp_path / "monday.pcap").touch()
    program, set_up = SHELLS[shell]

    def tmux(*arguments):
        return run("tmux", "-S", tmp_path / "tmux", *arguments).decode()

    tmux("new-session", "-d", "-x", 300, "-c", tmp_path, f"HOME={tmp_path} {program}")
    try:
        tmux("send-keys", set_up.format(share / COMPLETIONS[shell]) + "; expr 4000 + 321", "Enter")
        eventually(lambda: "4321" in tmux("capture-pane", "-p"))
        tmux("send-keys", "flowcount rep", "Tab", "--form", "Tab", "js", "Tab", "mon", "Tab")
        wanted = "flowcount replay --format json monday.pcap"
        eventually(
            lambda: wanted in (shown := tmux("capture-pane", "-p").replace("=", " ")) or shown
        )
    finally:
        tmux("kill-server")


def test_the_man_page_has_every_command(share):
    need_tools("man")
    page = run("man", "--local-file", share / MAN_PAGE).decode()
    for words in (*(f"flowcount {name}" for name in COMMANDS), "--decapsulate", "EXAMPLES"):
        assert words in page
