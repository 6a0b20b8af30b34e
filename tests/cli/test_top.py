import os
import sys

from tests.support import SAMPLES, cli, eventually, need_tools, refusal, run

PLAY = ("--pcap", SAMPLES / "flood.pcap", "--speed", "max", "--seed", 0)


def test_piped_it_is_one_plain_table(start):
    daemon = start(*PLAY)
    daemon.played()
    out = cli("top", daemon.url, "--window", "60m")[0]
    rows = {line.split()[3]: line.split()[4:6] for line in out.splitlines()}
    assert (rows["dst_ip"], rows["flow"][1][0], len(rows)) == (["87", "exact"], "±", 6)
    assert "\x1b" not in out
    assert cli("top", daemon.address[1], "--window", "1h")[0] == out
    assert "unknown window '2m'" in refusal("top", daemon.url, "--window", "2m", status=2)
    assert "not flowcount's" in refusal("top", f"{daemon.url}/healthz", status=1)
    daemon.stop()
    assert "Connection refused" in refusal("top", daemon.url, status=1)


def test_in_a_terminal_of_80_columns(start, tmp_path):
    need_tools("tmux")
    daemon = start(*PLAY)
    daemon.played()

    def tmux(*arguments):
        environment = os.environ | {"LC_ALL": "C.UTF-8"}
        return run("tmux", "-S", tmp_path / "tmux", *arguments, env=environment).decode()

    def shows(text):
        eventually(lambda: text in tmux("capture-pane", "-p"))

    command = (
        f"{sys.executable} -m flowcount top {daemon.url} --refresh 100ms; echo left $?; sleep 60"
    )
    tmux("new-session", "-d", "-x", 80, "-y", 24, command)
    try:
        shows("████")
        tmux("send-keys", "w")
        shows("last 5m")
        daemon.stop()
        shows("Connection refused")
        tmux("send-keys", "q")
        shows("left 0")
    finally:
        tmux("kill-server")
