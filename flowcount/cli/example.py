"""Print the example config, the systemd unit, the Prometheus alerts or the Grafana dashboard."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

import flowcount
from flowcount.cli import Exit

EXAMPLES = """
flowcount example config > flowcount.yaml
flowcount example alerts > alerts.yml
"""

# Their places in a checkout. setup.py copies both folders into an installed package.
FILES = {
    "config": "config/flowcount.yaml",
    "unit": "systemd/flowcount.service",
    "alerts": "config/prometheus/alerts.yml",
    "alertmanager": "config/prometheus/alertmanager.yml",
    "fleet": "config/prometheus/fleet.yml",
    "dashboard": "config/grafana/flowcount.json",
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("name", type=str.lower, choices=FILES, help="which one")


def run(flags: Namespace) -> int:
    package = Path(flowcount.__file__).parent
    folder = copied if (copied := package / "examples").is_dir() else package.parent
    sys.stdout.buffer.write((folder / FILES[flags.name]).read_bytes())
    return Exit.DONE
