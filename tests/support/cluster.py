"""A Dask cluster and an S3 server, on loopback in a namespace of their own."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from tests.support import eventually, run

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
UPLOAD = """
import s3fs, sys
s3fs.S3FileSystem().mkdir("caps")
s3fs.S3FileSystem().put(sys.argv[1] + "/", "caps/", recursive=True)
"""


class Cluster(ExitStack):
    def __init__(self, host, folder):
        super().__init__()
        self.prefix = [*host.prefix, "env", *(f"{k}={v}" for k, v in ENVIRONMENT.items())]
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

    def serve_as_s3(self, folder):
        """As the bucket `caps`."""
        self.start("moto_server", "--host=127.0.0.1", "--port=9000", ready="Running on")
        run(*self.prefix, sys.executable, "-c", UPLOAD, folder)

    @property
    def log(self):
        return "".join(log.read_text() for log in self._logs)
