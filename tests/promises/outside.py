"""Branchline as its users meet it: processes, HTTP and MQTT. Nothing here may import an inner package."""

import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import paho.mqtt.client as mqtt
import pytest
from click.testing import CliRunner

from branchline.cli import cli

RELEASES = Path(__file__).parent / "releases"
FIVE_YEARS = 5 * 365 * 86400
"""A frozen state's clocks were set back by this, so that what only age would break is broken at once."""
each_release = pytest.mark.parametrize("release", sorted(RELEASES.iterdir()), ids=lambda path: path.name)


def read_json(path):
    return json.loads(path.read_text("utf-8"))


def until(condition, complaint=lambda: "it timed out"):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, complaint()
        time.sleep(0.02)
    return found


def json_from(*arguments):
    """What a command prints. It runs in this process, which saves a second."""
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@contextmanager
def process(*arguments):
    """A `branchline` process that is killed at the end. Its `log()` is all that it has printed."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        with log.open("wb") as file:
            command = [sys.executable, "-m", "branchline", *map(str, arguments)]
            running = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
        running.log = lambda: log.read_text("utf-8", "replace")
        try:
            yield running
        finally:
            running.kill()
            running.wait()
            print(running.log())


@contextmanager
def dashboard(*arguments):
    """An HTTP client for the dashboard that this command serves."""
    with process(*arguments, "--http", 0) as server:

        def address():
            assert server.poll() is None, server.log()
            return re.search(r"http://127\.0\.0\.1:\d+/", server.log())

        with httpx.Client(base_url=until(address)[0], timeout=120, trust_env=False) as client:
            yield client


@contextmanager
def connection(broker):
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.connect(broker.host, broker.port)
    client.loop_start()
    try:
        until(client.is_connected)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()
