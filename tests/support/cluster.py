"""A Dask cluster and an S3 server, on loopback in a namespace of their own."""

import os
import subprocess
import sys
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from tests.support import ROOT, eventually, run, warm

SCHEDULER = "tcp://127.0.0.1:8786"
SECRET = "made-up-secret-key"
ENVIRONMENT = {
    "AWS_ACCESS_KEY_ID": "made-up-key-id",
    "AWS_SECRET_ACCESS_KEY": SECRET,
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ENDPOINT_URL": "http://127.0.0.1:9000",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "no_proxy": "*",
}
OWN_CODE = f"PYTHONPATH={ROOT}"
UPLOAD = """
import s3fs, sys
from pathlib import Path
store, root = s3fs.S3FileSystem(), Path(sys.argv[1])
files = {path.relative_to(root): path for path in root.rglob("*") if path.is_file()}
store.mkdir("caps")
for key, path in [*files.items(), *zip(sys.argv[2::2], sys.argv[3::2])]:
    store.pipe_file(f"caps/{key}", Path(path).read_bytes())
"""


class Cluster(ExitStack):
    def __init__(self, host, folder):
        super().__init__()
        self.prefix = [*host.prefix, "env", *(f"{k}={v}" for k, v in ENVIRONMENT.items())]
        self.quick_prefix = self.prefix
        self._folder, self._logs = folder, []
        self.start("dask", "scheduler", "--host=127.0.0.1", "--no-dashboard", ready="Scheduler at")

    def start(self, program, *arguments, ready, environment=()):
        log = self._folder / f"process{len(self._logs)}.log"
        self._logs.append(log)
        command = [*self.prefix, *environment, Path(sys.executable).with_name(program), *arguments]
        with log.open("w") as output:
            process = subprocess.Popen(command, stdout=output, stderr=output, cwd="/")
        self.callback(process.wait)
        self.callback(process.kill)
        eventually(lambda: ready in log.read_text() or log.read_text(), seconds=90)
        return process

    def worker(self, *environment):
        flags = ("--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard")
        scratch = f"--local-directory={self._folder}"
        return self.start(
            "dask",
            "worker",
            SCHEDULER,
            *flags,
            scratch,
            ready="Registered to",
            environment=environment,
        )

    def warm_up(self):
        """Commands behind `quick_prefix` then start with Dask and S3's client imported."""
        socket = self._folder / "warm"
        self.start("python", "-P", warm.__file__, socket, ready="listening", environment=[OWN_CODE])
        self.quick_prefix = [sys.executable, "-S", "-I", warm.__file__, socket]

    def serve_as_s3(self, folder, more=None):
        """As the bucket `caps`, with `more` files by their keys."""
        self.start("moto_server", "--host=127.0.0.1", "--port=9000", ready="Running on")
        run(*self.prefix, sys.executable, "-c", UPLOAD, folder, *chain(*(more or {}).items()))

    @property
    def log(self):
        return "".join(log.read_text() for log in self._logs)
