"""Restarts, kills, stalls and clocks."""

import random
import signal
import socket
import sys
import threading
import time

import pytest

from flowcount import MinCount
from flowcount.daemon import clock, state
from flowcount.units import SECOND
from tests.support import FIXTURES, eventually, need_tools, refusal, run
from tests.support.captures import flows
from tests.support.daemon import QUICK
from tests.support.network import A4, B4, udp_packet

# The daemon, with a wall clock that is off by the seconds in a file.
WITH_FALSE_CLOCK = """
import sys, time
path, true_time = sys.argv.pop(1), time.time_ns
time.time_ns = lambda: true_time() + int(open(path).read() or 0) * 10**9
time.time = lambda: time.time_ns() / 1e9
from flowcount.cli import main
sys.exit(main())
"""


@pytest.fixture
def site(network, start, tmp_path):
    class Site:
        watched, peer = network.pair()
        folder, config = tmp_path / "state", tmp_path / "flowcount.yaml"
        config.write_text("interfaces: [eth0]\nstate_dir: state\nsave_interval: 200ms\n")

        def start(self, *flags, **options):
            return start("--config", self.config, *QUICK, *flags, host=self.watched, **options)

        def send(self, numbers):
            self.peer.send("peer0", flows(numbers))

        def leave_state(self, numbers, *flags):
            daemon = self.start(*flags)
            self.send(numbers)
            assert daemon.stop() == 0

    return Site()


@pytest.mark.parametrize("backend", ["ebpf", "ring"])
def test_after_sigterm_nothing_is_lost_and_the_gap_shows(backend, site):
    site.leave_state(range(100), "--backend", backend)  # stopped amid the step that saw them
    assert [path.stat().st_mode & 0o777 for path in (site.folder, *site.folder.iterdir())] == [
        0o700,
        0o600,
    ]
    time.sleep(2.2)
    daemon = site.start()
    site.send(range(50, 150))
    metrics = daemon.counted("eth0", 100)
    assert (metrics.distinct("eth0"), metrics.distinct("eth0", window="2s")) == (150, 100)
    assert metrics.get("window_coverage_ratio", window="2s") < 0.9


def test_a_restart_within_one_step(site):
    slow = ("--step", "20s", "--windows", "1m")
    site.leave_state(range(10), *slow)
    site.leave_state(range(5, 30), *slow)
    assert site.start(*slow).metrics().distinct("eth0") == 30


def test_after_sigkill_the_state_opens_and_has_all_that_was_saved(site):
    dice, sent = random.Random(1), 0
    site.config.write_text(site.config.read_text().replace("200ms", "1ms"))  # always saving
    for _ in range(8):
        daemon = site.start("--windows", "2s,2m")
        assert daemon.metrics().distinct("eth0", window="2m") == sent
        site.send(range(sent, sent := sent + 10))
        daemon.counted("eth0", 10)
        closed_at = time.time()
        for _ in range(2):  # the first save to end may have begun before
            eventually(lambda: last_save(daemon) > closed_at)  # noqa: B023
            closed_at = time.time()
        time.sleep(dice.uniform(0, 0.25))
        daemon.stop(signal.SIGKILL)
        assert "warning" not in daemon.log
    assert {path.name for path in site.folder.iterdir()} <= {"state", "state.tmp"}


def last_save(daemon):
    return daemon.metrics().get("state_last_save_success_timestamp_seconds")


def test_a_damaged_file_is_set_aside(site):
    site.leave_state(range(10))
    damaged = bytearray((site.folder / "state").read_bytes())
    damaged[-99] ^= 1
    (site.folder / "state").write_bytes(damaged)
    daemon = site.start()
    assert "warning" in daemon.log
    assert "damaged state file: a checksum is wrong; set aside as state.damaged" in daemon.log
    assert (site.folder / "state.damaged").read_bytes() == damaged
    site.send(range(3))
    assert daemon.counted("eth0", 3).distinct("eth0") == 3


def test_a_full_disk_never_stops_counting(site, network):
    need_tools("mount")
    site.folder.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=1m", "flowcount-test", site.folder)
    network.callback(run, "umount", "--lazy", site.folder)
    (site.folder / "filler").write_bytes(bytes(1 << 20))
    daemon = site.start()
    eventually(lambda: daemon.metrics().get("state_last_save_successful"), 0)
    site.send(range(20))
    assert daemon.counted("eth0", 20).distinct("eth0") == 20
    (site.folder / "filler").unlink()
    eventually(lambda: daemon.metrics().get("state_last_save_successful"), 1)
    assert daemon.log.count("No space left on device") == 1


def test_a_changed_budget_folds_down_or_says_why_not(site):
    site.leave_state(range(40))
    for _ in range(2):  # the second time, the budget is no longer new
        daemon = site.start("--memory", "700KiB")
        assert daemon.metrics().distinct("eth0") == 40
        assert daemon.metrics().get("sketch_bytes") <= 700 << 10
        daemon.stop()
    before = (site.folder / "state").read_bytes()
    daemon = site.start("--memory", "16MiB")
    assert (site.folder / "state.old").read_bytes() == before
    assert daemon.metrics().distinct("eth0") == 0
    assert "cannot grow" in daemon.log


def test_a_mistyped_name_and_an_added_key_cost_no_window(site):
    site.leave_state(range(40), "--keys", "flow")
    site.leave_state([], "eht0")
    assert site.start().metrics().distinct("eth0") == 40


def test_the_windows_of_a_name_that_stays_away_age_out(site):
    site.leave_state(range(40), "--windows", "1s")
    daemon = site.start("eht0", "--windows", "1s")

    def saved():
        with (site.folder / "state").open("rb") as file:
            return list(state.decode(file).meters)

    eventually(saved, ["eht0"])
    assert daemon.metrics().distinct("eth0", window="1s") is None


def test_another_step_keeps_the_old_file(site):
    site.leave_state(range(5))
    assert "counted with step 200ms; set aside as state.old" in site.start("--step", "1s").log


def test_two_daemons_cannot_share_a_folder(site):
    site.start()
    command = ("run", "--config", site.config, "--listen", "0")
    assert "another flowcount" in refusal(*command, prefix=site.watched.prefix, status=1)


def test_a_wall_clock_step_moves_no_window(site, tmp_path):
    offset = tmp_path / "offset"
    offset.write_text("0")
    program = [sys.executable, "-c", WITH_FALSE_CLOCK, offset]
    daemon = site.start(program=program)
    for sent, seconds in ((10, 86_400), (20, -86_400)):
        offset.write_text(str(seconds))
        site.send(range(sent - 10, sent))
        assert daemon.counted("eth0", sent).distinct("eth0") == sent
    eventually(lambda: daemon.metrics().distinct("eth0", window="2s"), 0)
    daemon.stop()
    offset.write_text("86400")
    assert site.start(program=program).metrics().distinct("eth0") == 20


def test_a_long_stop_expires_the_steps_it_missed(site):
    daemon = site.start()
    site.send(range(10))
    daemon.counted("eth0", 10)
    daemon.process.send_signal(signal.SIGSTOP)
    site.send(range(10, 30))  # the kernel counts on
    time.sleep(3)
    daemon.process.send_signal(signal.SIGCONT)
    metrics = daemon.counted("eth0", 30)
    assert (metrics.distinct("eth0"), metrics.distinct("eth0", window="2s")) == (30, 0)
    assert metrics.get("window_coverage_ratio", window="2s") < 0.7


def test_downtime_across_a_reboot():
    uptime, now = time.clock_gettime_ns(time.CLOCK_BOOTTIME), time.time_ns()
    long_ago = clock.Stamp(0, "another boot", 0, now - uptime - 500 * SECOND)
    assert clock.downtime(long_ago) == pytest.approx(uptime + 500 * SECOND, abs=5 * SECOND)
    clock_not_set_yet = long_ago._replace(wall=now + 10**6 * SECOND)
    assert clock.downtime(clock_not_set_yet) == pytest.approx(uptime, abs=5 * SECOND)


def test_a_version_1_file_opens_whole():
    """It saw flows 0 to 199 come in, and three steps later flows 150 to 249 go out."""
    with (FIXTURES / "version-1.state").open("rb") as file:
        saved = state.decode(file)
    assert (saved.seed, saved.step, list(saved.meters)) == (7, 10 * SECOND, ["eth0"])
    meter = saved.meters["eth0"]
    for direction, steps, numbers in (("in", 6, range(200)), ("both", 3, range(150, 250))):
        expected = MinCount(k=8, m=4, seed=7)
        expected.update(udp_packet(n)[12:24] + b"\x11" for n in numbers)
        counts = meter.counts(direction, meter.layout.keys, steps)
        assert (counts.sketches["flow"], counts.packets) == (expected, len(numbers))
    assert (meter.now, meter.coverage(6)) == (13, 0.25)


def test_the_last_save_waits_for_the_one_in_the_background(tmp_path, monkeypatch):
    """Or the older state could be the one that stays."""
    written, real = [], state.write_atomically

    def slow_in_the_background(*arguments, **options):
        if threading.current_thread() is not threading.main_thread():
            time.sleep(0.2)
        real(*arguments, **options)
        written.append(threading.current_thread() is threading.main_thread())

    monkeypatch.setattr(state, "write_atomically", slow_in_the_background)
    store, stamp = state.Store(str(tmp_path)), clock.Clock(0).stamp()
    store.save_in_background(state.State(1, SECOND, stamp, {}))
    store.save(state.State(2, SECOND, stamp, {}))
    eventually(lambda: len(written), 2)
    assert (written, store.load().seed) == ([False, True], 2)


@pytest.mark.parametrize(
    ("how", "change"),
    [("reload", "memory: 16MiB"), ("restart", "memory: 16MiB"), ("restart", "seed: 99")],
)
def test_with_who_off_a_new_state_old_holds_no_address(how, change, site):
    base = site.config.read_text()
    site.config.write_text(f"{base}who: true")
    daemon = site.start()
    site.send(range(20))
    daemon.counted("eth0", 20)
    site.config.write_text(base + change)
    if how == "reload":
        daemon.reload()
    else:
        daemon.stop()
        site.start()
    eventually((site.folder / "state.old").exists)
    assert (
        socket.inet_aton(A4) + socket.inet_aton(B4) not in (site.folder / "state.old").read_bytes()
    )
    with (site.folder / "state.old").open("rb") as file:
        assert state.decode(file).meters["eth0"].window("in", "flow", 300).estimate() == 20
