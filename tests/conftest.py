import os

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def network():
    from tests.support.network import Network

    with Network() as made:
        yield made


@pytest.fixture
def start(tmp_path):
    """Starts daemons, and at the end checks that each stops cleanly."""
    from tests.support.daemon import Daemon

    started = []

    def start_daemon(*flags, **options):
        daemon = Daemon(tmp_path / f"daemon{len(started)}.log", *flags, **options)
        started.append(daemon)
        return daemon.ready()

    yield start_daemon
    statuses = [daemon.stop() for daemon in started if daemon.process.poll() is None]
    assert not any("Traceback" in daemon.log for daemon in started), [d.log for d in started]
    assert not any(statuses)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"CI must run every test: {report.longrepr[2]}"
    return report
