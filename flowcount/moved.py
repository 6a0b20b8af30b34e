"""Pickles name their classes' modules. These are the ones that a release had elsewhere."""

import sys

from flowcount.capture.files import inputs
from flowcount.sketch import selection


def answer_to_old_names() -> None:
    sys.modules["flowcount.audit.inputs"] = inputs
    sys.modules["flowcount.capture.file"] = selection
