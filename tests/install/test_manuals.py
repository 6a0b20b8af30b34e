"""The generated completions, in the real shells, and the man page in man."""

import pytest

from flowcount.cli.dispatch import COMMANDS
from packages.manuals import COMPLETIONS, MAN_PAGE, write_manuals
from tests.support import cli, eventually, need_tools, run

SHELLS = {
    "bash": ("bash --norc", "source {}"),
    "zsh": ("zsh -f", "fpath=($(dirname {}) $fpath); autoload compinit; compinit -uD"),
    "fish": ("fish --no-config", "function flowcount; end; source {}"),
}
TYPED = {  # with | for the Tab key
    "flowcount rep|--form|js|mon|": "flowcount replay --format json monday.pcap",
    "flowcount who --count half|--by dst_p|": "flowcount who --count half_open --by dst_port",
    "flowcount run --backend pref|l|": "flowcount run --backend prefer-xdp lo",
}
SECTIONS = ("EXAMPLES", "EXIT STATUS", "SIGNALS", "FILES", "SEE ALSO")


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

    def screen():
        return tmux("capture-pane", "-p").replace("=", " ")

    tmux("new-session", "-d", "-x", 300, "-c", tmp_path, f"HOME={tmp_path} {program}")
    try:
        tmux("send-keys", set_up.format(share / COMPLETIONS[shell]) + "; expr 4000 + 321", "Enter")
        eventually(lambda: "4321" in tmux("capture-pane", "-p"))
        for typed, wanted in TYPED.items():
            tmux("send-keys", "C-u", *typed.replace("|", "|Tab|").strip("|").split("|"))
            eventually(lambda wanted=wanted: wanted in (shown := screen()) or shown)
    finally:
        tmux("kill-server")


def test_the_man_page_has_every_command(share):
    need_tools("man")
    page = run("man", "--local-file", share / MAN_PAGE).decode()
    for words in (*(f"flowcount {name}" for name in COMMANDS), "--decapsulate", *SECTIONS):
        assert words in page


def test_help_is_a_command_too():
    assert cli("help") == cli("--help")
    assert cli("help", "who")[0].startswith("usage: flowcount who")
    assert "invalid choice" in cli("help", "whom", status=2)[1]
