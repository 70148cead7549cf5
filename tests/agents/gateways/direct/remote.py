"""The handle on a server in a process of its own, and gateway files for it."""

import ctypes.util
import json
import os
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from tests.agents.gateways.direct.server import REGISTERS
from tests.bus.ears import PATIENCE
from tests.ports import own_port

STEADY = dict.fromkeys(REGISTERS, 0) | {"State": 4, "Mode": 1}
HERE = Path(__file__).parent
NODE = HERE.parent / "node"
FORMATS = {"opcua": "opcua", "modbus": "modbus", "node-opcua": "opcua", "libmodbus": "modbus"}
"""The servers of our clients' own libraries go by their formats. The other two share no code with them."""


def why_absent(kind):
    if kind == "node-opcua" and not (
        shutil.which("node") and (NODE / "node_modules" / "node-opcua").is_dir()
    ):
        return "needs Node.js, and `npm install --prefix tests/agents/gateways/node`"
    return "needs libmodbus" if kind == "libmodbus" and not ctypes.util.find_library("modbus") else None


def require(kind):
    if reason := why_absent(kind):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


class Server:
    def __init__(self, kind, stations, folder=None):
        self._stack, self._kind, format = ExitStack(), kind, FORMATS[kind]
        self.port = self._stack.enter_context(own_port())
        self.format, self.stations, self._folder = format, list(stations), folder
        self.endpoint = (
            f"opc.tcp://127.0.0.1:{self.port}" if format == "opcua" else f"modbus://127.0.0.1:{self.port}/1"
        )
        self.writes, self._replies = queue.SimpleQueue(), queue.SimpleQueue()

    def __enter__(self):
        if self._kind == "node-opcua":
            self._folder = self._stack.enter_context(tempfile.TemporaryDirectory())
        self.start(dict.fromkeys(self.stations, STEADY))
        return self

    def __exit__(self, *_):
        with self._stack:
            self.kill()

    def start(self, tags):
        command = {
            "node-opcua": ("node", NODE / "opcua.js"),
            "libmodbus": (sys.executable, HERE / "libmodbus_server.py"),
        }.get(self._kind, (sys.executable, HERE / "server.py", self.format))
        self.process = subprocess.Popen(
            [*command, str(self.port), *filter(None, [self._folder])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        self.set(tags)
        assert b'["ready"]\n' in iter(self.process.stdout.readline, b"")
        self._reader = threading.Thread(target=self._collect, args=[self.process.stdout], daemon=True)
        self._reader.start()

    def kill(self):
        self.process.kill()
        self._reader.join()
        self.process.__exit__(None, None, None)

    def set(self, tags):
        with suppress(OSError, ValueError):
            self.process.stdin.write(json.dumps(tags).encode() + b"\n")

    def tell(self, **orders):
        """Give orders that the server's file describes, and return its report once it has followed them."""
        self.set({"!": orders})
        return self._replies.get(timeout=PATIENCE)

    def taken(self):
        """The writes since the last call."""
        return [tuple(self.writes.get()) for _ in range(self.writes.qsize())]

    def tag(self, station, name):
        if self.format == "opcua":
            return f'ns=3;s="{station}"."{name}"'
        return f"holding:{16 * self.stations.index(station)}+{REGISTERS.index(name)}:int16"

    def entry(self, station, **commands):
        roles = ("id", "action", "to", "product", "checksum", "ack", "done", "failed")
        return {
            "format": self.format,
            "endpoint": self.endpoint,
            "state": {"tag": self.tag(station, "State"), "map": "packml"},
            "mode": self.tag(station, "Mode"),
            "commands": {role: self.tag(station, role.title()) for role in roles} | commands,
        }

    def file(self):
        codes = {name: code for code, name in enumerate(self.stations, 1)}
        return {"codes": {"stations": codes}, "stations": {name: self.entry(name) for name in self.stations}}

    def _collect(self, lines):
        for line in lines:
            # node-opcua prints warnings of its own.
            if line.startswith(b'["') and line.endswith(b"\n"):
                words = json.loads(line)
                self._replies.put(words[1]) if words[0] == "!" else self.writes.put(words)
