"""Commands as real processes that serve a dashboard, and a real browser."""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack

import httpx
import pytest
from playwright.async_api import async_playwright, expect

from tests.bus.ears import PATIENCE

# A connection that is kept can be closed by the server just as it is used again.
FRESH = httpx.Limits(max_keepalive_connections=0)
SCREEN = {"width": 1400, "height": 850}


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition was never met"
        time.sleep(0.02)
    return found


class Served:
    def __init__(self, process, log):
        self.process, self.log = process, log

    def ready(self, **options):
        def address():
            assert self.process.poll() is None, self.log.read_text()
            return re.search(r"https?://[\d.:]+/", self.log.read_text())

        self.url = eventually(address)[0]
        self.http = httpx.Client(
            base_url=self.url, timeout=PATIENCE, limits=FRESH, trust_env=False, **options
        )
        return self

    def get(self, path, **parameters):
        return self.http.get(f"api/{path}", params=parameters).json()

    def post(self, path, **body):
        return self.http.post(f"api/{path}", json=body)

    def frame_when(self, condition):
        return eventually(lambda: condition(frame := self.get("frame")) and frame)

    def live(self):
        """All stations are up. The frame alone does not tell them from those not yet heard of."""
        self.frame_when(lambda frame: frame["layout"])
        stations = {each["id"] for each in self.get("layout")["stations"]}
        eventually(lambda: stations <= {each["station"] for each in self.get("stations")})
        self.frame_when(lambda frame: not frame["stale"] and not frame["stations"])
        return self

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)


@pytest.fixture
def branchline(tmp_path):
    started = []
    with ExitStack() as stack:

        def start(*arguments):
            log = tmp_path / f"{len(started)}.log"
            command = [sys.executable, "-m", "branchline", *map(str, arguments)]
            process = subprocess.Popen(command, stderr=stack.enter_context(log.open("w")), cwd=tmp_path)
            started.append(Served(stack.enter_context(process), log))
            stack.callback(process.terminate)
            return started[-1]

        yield start
    for each in started:
        assert "Traceback" not in each.log.read_text()


@pytest.fixture
async def page():
    executable = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if executable is None:
        if os.environ.get("CI"):
            pytest.fail("CI must have Chromium installed")
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=PATIENCE * 1000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=executable)
        page, problems = await browser.new_page(viewport=SCREEN, ignore_https_errors=True), []
        page.set_default_timeout(PATIENCE * 1000)
        page.on("pageerror", problems.append)
        page.on(
            "request", lambda sent: re.match("https?://127.0.0.1:", sent.url) or problems.append(sent.url)
        )
        yield page
        await browser.close()
    assert not problems
