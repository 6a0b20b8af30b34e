"""One wheel must serve every Python from 3.11 on, and every CPU of its architecture."""

import json
import os
import platform
import sys

from tests.support import SAMPLE_COUNTS, SAMPLES, counts_in, need_tools, run

REFERENCES_LOST = """
import sys
import flowcount

sketch = flowcount.MinCount()
before = sys.getrefcount(None)
for _ in range(1000):
    sketch.add(b"")
print(flowcount.__file__, before - sys.getrefcount(None))
"""


def assert_portable(site):
    """Runs the flowcount in that folder with this Python; on x86-64, on a CPU with no AVX."""
    options = {"cwd": site, "env": os.environ | {"PYTHONPATH": str(site)}}
    path, lost = run(sys.executable, "-c", REFERENCES_LOST, **options).decode().rsplit(maxsplit=1)
    assert path.startswith(str(site))
    assert int(lost) < 100

    old_cpu = []
    if platform.machine() == "x86_64":
        need_tools("qemu-x86_64")
        old_cpu = ["qemu-x86_64", "-cpu", "Denverton"]
    replay = ("-m", "flowcount", "replay", SAMPLES / "scan.pcap", "--format", "json")
    report = json.loads(run(*old_cpu, sys.executable, *replay, **options))
    assert counts_in(report) == SAMPLE_COUNTS["scan.pcap"]
