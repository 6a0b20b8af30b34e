import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support import ROOT, need_tools, run


@pytest.fixture(scope="package")
def public():
    """A folder that any user may read, unlike pytest's own."""
    with tempfile.TemporaryDirectory(prefix="flowcount-test-") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@pytest.fixture(scope="package")
def checkout(public):
    """A git repository of the working tree as it is now, with nothing built."""
    need_tools("git")
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    copy = public / "checkout"
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).decode().splitlines():
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost")
    for command in (["init"], ["add", "."], ["commit", "--message", "copy"]):
        run("git", *identity, *command, cwd=copy)
    return copy


@pytest.fixture(scope="package")
def wheel(checkout, public):
    """Built from the source archive, which shows that the archive is whole.

    It borrows this Python's build tools. The install from git shows that pip finds its own.
    """
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", public / "dist", checkout)
    (built,) = (public / "dist").glob("*.whl")
    return built
