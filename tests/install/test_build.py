import os
import sys

from tests.install.portable import assert_portable
from tests.support import SAMPLE_COUNTS, SAMPLES, run

# What the headers of Python 3.13 do, whichever are installed. `make test-service` has real ones.
LATER_HEADERS = """
#pragma GCC system_header
#undef PY_SSIZE_T_CLEAN
#include_next <Python.h>
#undef Py_RETURN_NONE
#define Py_RETURN_NONE return Py_None
"""


def test_a_build_with_no_compiler_and_later_headers_runs_anywhere(checkout, tmp_path):
    (tmp_path / "Python.h").write_text(LATER_HEADERS)
    environment = os.environ | {"CC": "no-such-compiler", "CPPFLAGS": f"-I{tmp_path}"}
    pip = (sys.executable, "-m", "pip", "install", "--no-deps", "--no-cache-dir")
    pip += ("--no-build-isolation",)
    run(*pip, "--target", tmp_path / "site", f"git+file://{checkout}", env=environment)
    assert_portable(tmp_path / "site")


def test_the_samples_are_what_their_script_makes(tmp_path):
    run(sys.executable, SAMPLES / "make_samples.py", tmp_path)
    made = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert made == {name: (SAMPLES / name).read_bytes() for name in [*SAMPLE_COUNTS, "counts.json"]}
