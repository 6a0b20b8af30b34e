"""Headless Chromium, driven over a pipe. It can reach nothing but loopback."""

import json
import os
import subprocess
from contextlib import contextmanager
from itertools import count

from tests.support import eventually, need_tools

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-pipe",
    *(["--no-sandbox"] if os.geteuid() == 0 else []),
)


class Browser:
    def __init__(self, process):
        self._process, self._numbers, self._unread, self._session = process, count(), b"", {}
        self.complaints, self.requests = [], []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Log", "Runtime", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **parameters):
        asked = {"id": next(self._numbers), "method": method, "params": parameters}
        self._process.stdin.write(json.dumps(asked | self._session).encode() + b"\0")
        while (message := self._receive()).get("id") != asked["id"]:
            if message.get("method") in ("Log.entryAdded", "Runtime.exceptionThrown"):
                self.complaints.append(message["params"])
            elif message.get("method") == "Network.requestWillBeSent":
                self.requests.append(message["params"]["request"]["url"])
        assert "error" not in message, message
        return message["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            more = self._process.stdout.read(1 << 20)
            assert more, "Chromium has ended"
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def value(self, expression):
        result = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        return result["result"].get("value")

    @property
    def text(self):
        return self.value("document.body?.innerText") or ""

    def shows(self, text):
        eventually(lambda: text in self.text or self.text)

    def open(self, url, width=1000, height=800, scheme="light"):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        preferred = [{"name": "prefers-color-scheme", "value": scheme}]
        self.call("Emulation.setEmulatedMedia", features=preferred)
        self.call("Page.navigate", url=url)
        eventually(lambda: self.value("document.readyState"), "complete")

    def click(self, text):
        link = f"[...document.links].find(a => a.innerText == {json.dumps(text)})"
        eventually(lambda: self.value(f"document.readyState == 'complete' && !!{link}"))
        wanted = self.value(f"{link}.href")
        self.value(f"{link}.click()")
        eventually(lambda: self.value("location.href"), wanted)


@contextmanager
def browser(folder):
    need_tools("chromium")
    command = ["sh", "-c", 'exec chromium "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", *FLAGS]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([*command, f"--user-data-dir={folder}/profile"], **pipes) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()
