"""The handle on a server in a process of its own, and gateway files for it."""

import json
import queue
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.agents.gateways.direct.server import REGISTERS
from tests.ports import own_port

STEADY = dict.fromkeys(filter(None, REGISTERS), 0) | {"State": 4, "Mode": 1}


class Server:
    def __init__(self, format, stations, folder=None):
        self._stack = ExitStack()
        self.port = self._stack.enter_context(own_port())
        self.format, self.stations, self._folder = format, list(stations), folder
        self.endpoint = (
            f"opc.tcp://127.0.0.1:{self.port}" if format == "opcua" else f"modbus://127.0.0.1:{self.port}/1"
        )
        self.writes = queue.SimpleQueue()

    def __enter__(self):
        self.start(dict.fromkeys(self.stations, STEADY))
        return self

    def __exit__(self, *_):
        with self._stack:
            self.kill()

    def start(self, tags):
        command = sys.executable, Path(__file__).with_name("server.py"), self.format, str(self.port)
        self.process = subprocess.Popen(
            [*command, *filter(None, [self._folder])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        self.set(tags)
        assert json.loads(self.process.stdout.readline()) == ["ready"]
        self._reader = threading.Thread(target=self._collect, args=[self.process.stdout], daemon=True)
        self._reader.start()

    def kill(self):
        self.process.kill()
        self._reader.join()
        self.process.__exit__(None, None, None)

    def set(self, tags):
        with suppress(OSError, ValueError):
            self.process.stdin.write(json.dumps(tags).encode() + b"\n")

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
            self.writes.put(json.loads(line))
