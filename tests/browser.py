"""A page in headless Chromium, driven over the DevTools pipe: no driver, and no port."""

import base64
import json
import os
import select
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

FLAGS = shlex.split(
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --hide-scrollbars "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --remote-debugging-pipe"
)
PATIENCE = 120


class Browser:
    def __init__(self, process):
        self._process, self._buffer, self._calls, self._session, self._events = process, b"", 0, {}, []
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", flatten=True, **target)
        for domain in "Page", "Network", "Log", "Runtime":
            self._call(f"{domain}.enable")

    def visit(self, path, width=1100):
        self._call("Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False)
        self._events.clear()
        self._call("Page.navigate", url=path.as_uri())
        while not self._seen("Page.loadEventFired"):
            self._receive()
        return self

    def evaluate(self, script):
        answer = self._call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def unfold(self):
        self.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
        return self

    def screenshot(self, path, top=0, height=None):
        width, whole = self.evaluate("[innerWidth, document.documentElement.scrollHeight]")
        clip = {"x": 0, "y": top, "width": width, "height": min(height or whole, whole - top), "scale": 1}
        image = self._call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        path.write_bytes(base64.b64decode(image["data"]))

    @property
    def text(self):
        """What a reader sees, on one line."""
        return " ".join(self.evaluate("document.body.innerText").split())

    @property
    def requests(self):
        """All that the page asked for, itself included."""
        urls = (event["request"]["url"] for event in self._seen("Network.requestWillBeSent"))
        return [url for url in urls if not url.startswith("data:")]

    @property
    def errors(self):
        """What the console shows, which takes in a bad SVG path and whatever the page's policy blocked."""
        return [event["entry"]["text"] for event in self._seen("Log.entryAdded")] + self._seen(
            "Runtime.exceptionThrown"
        )

    def _seen(self, method):
        return [event["params"] for event in self._events if event["method"] == method]

    def _call(self, method, **parameters):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": parameters} | self._session
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._receive()).get("id") != self._calls:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        while b"\0" not in self._buffer:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "Chromium does not answer"
            more = os.read(self._process.stdout.fileno(), 2**20)
            assert more, "Chromium has ended"
            self._buffer += more
        content, _, self._buffer = self._buffer.partition(b"\0")
        if "method" in (message := json.loads(content)):
            self._events.append(message)
        return message


@contextmanager
def chromium(profile):
    program = shutil.which("chromium")
    if not program or sys.platform == "win32":
        pytest.skip("there is no `chromium` on PATH")
    flags = [*FLAGS, f"--user-data-dir={profile}", "--host-resolver-rules=MAP * ~NOTFOUND"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")  # it does not start as root otherwise
    # Chromium reads commands from descriptor 3 and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags, "about:blank"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            yield Browser(process)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
