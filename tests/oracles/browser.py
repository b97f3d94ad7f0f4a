"""Headless Chromium, driven through a pipe."""

import json
import os
import shutil
import subprocess
from base64 import b64decode
from contextlib import contextmanager

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = """headless disable-gpu disable-quic no-first-run disable-background-networking
disable-component-update disable-sync remote-debugging-pipe window-size=1000,1600"""


class Page:
    def __init__(self, process, path):
        self._process, self._session, self._unread, self._count = process, {}, b"", 0
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        self.call("Page.navigate", url=path.as_uri())
        while self.value("location.protocol + document.readyState") != "file:complete":
            pass

    def call(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                more = self._process.stdout.read(1 << 16)
                assert more, "Chromium has ended"
                self._unread += more
            text, _, self._unread = self._unread.partition(b"\0")
            if (answer := json.loads(text)).get("id") == self._count:
                return answer["result"]

    def value(self, expression):
        return self.call("Runtime.evaluate", expression=expression)["result"].get("value")

    def centre(self, selector):
        box = f"document.querySelector('{selector}').getBoundingClientRect()"
        left, top, width, height = (
            self.value(f"{box}.{key}") for key in "x y width height".split()
        )
        return {"x": left + width / 2, "y": top + height / 2}

    def mouse(self, kind, at, **more):
        self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", **at, **more)
        frames = "new Promise(r => requestAnimationFrame(() => requestAnimationFrame(r)))"
        self.call("Runtime.evaluate", expression=frames, awaitPromise=True)

    def picture(self, **options):
        return b64decode(self.call("Page.captureScreenshot", **options)["data"])


@contextmanager
def opened(path, profile):
    flags = [*_FLAGS.split(), f"user-data-dir={profile}", *["no-sandbox"] * (os.geteuid() == 0)]
    words = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", CHROMIUM]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([*words, *(f"--{flag}" for flag in flags)], **pipes) as process:
        try:
            yield Page(process, path)
        finally:
            process.terminate()
