"""Follows docs/tutorial.md: saves its files, runs its commands, and looks for the output that it shows."""

import os
import re
import shlex
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from bus.mosquitto import find_mosquitto
from tests.bus.ears import PATIENCE
from tests.paths import ROOT
from tests.ports import own_port

PAGE = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
READY = {"mosquitto": " running", "run": "controlling", "plant": "simulating"}


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def squeezed(text):
    return " ".join(text.split())


class Reader:
    def __init__(self, folder, ports):
        self.folder, self.running, self.printed = folder, {}, ""
        self.ports = dict(zip(("1883", "8080", "5020"), ports, strict=True))
        path = [str(Path(sys.executable).parent), str(Path(find_mosquitto()).parent), os.environ["PATH"]]
        self.env = os.environ | {
            "PATH": os.pathsep.join(path),
            "COLUMNS": "150",
            "BRANCHLINE_BROKER": f"mqtt://127.0.0.1:{self.ports['1883']}",
        }

    def follow(self, language, text):
        if language == "text":
            seen = squeezed(self.printed + "".join(map(self.log, self.running)))
            for line in text.splitlines():
                assert squeezed(line) in seen, self.printed
            return
        text = re.sub("|".join(self.ports), lambda port: str(self.ports[port[0]]), text)
        if language == "sh":
            self.printed = ""
            for line in text.splitlines():
                (self.start if "# keeps running" in line else self.run)(shlex.split(line, comments=True))
        elif language != "console":
            name, *lines = text.splitlines(keepends=True)
            file = self.folder / name.strip("# \n")
            file.write_text(self.edited(file.read_text(), lines) if language == "diff" else text)

    def edited(self, text, changes):
        lines, at = text.splitlines(keepends=True), 0
        for change in changes:
            if change.startswith("+"):
                lines.insert(at := at + 1, change[1:])
            else:
                at = lines.index(change[1:])
        return "".join(lines)

    def run(self, words):
        done = subprocess.run(
            words, cwd=self.folder, env=self.env, capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == 0, (words, done.stdout, done.stderr, *map(self.log, self.running))
        self.printed += done.stdout

    def start(self, words):
        name = words[1] if words[0] == "branchline" else words[0]
        with (self.folder / f"{name}.log").open("w") as log:
            process = subprocess.Popen(words, cwd=self.folder, env=self.env, stdout=log, stderr=log)
        self.running[name], deadline = process, time.monotonic() + PATIENCE
        while not (READY[name] in self.log(name) if name in READY else listens(self.ports["5020"])):
            assert process.poll() is None and time.monotonic() < deadline, self.log(name)
            time.sleep(0.05)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def stop(self, *names):
        for name in names:
            process = self.running.pop(name)
            process.terminate()
            process.wait()


@pytest.fixture
def reader(tmp_path, needs_mosquitto):
    with own_port() as broker, own_port() as dashboard, own_port() as plc:
        reader = Reader(tmp_path, (broker, dashboard, plc))
        yield reader
        reader.stop(*reversed(reader.running))


def test_the_tutorial_can_be_followed(reader):
    for section in PAGE.split("\n## "):
        if "Stop the controller and the simulated equipment" in squeezed(section):
            reader.stop("run", "plant")
        for language, text in re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL):
            reader.follow(language, text)
    assert set(reader.running) == {"mosquitto", "python", "run", "plant"}
    assert (reader.folder / "shift.html").exists()
