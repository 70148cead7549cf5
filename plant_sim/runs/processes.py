"""Hosts as real processes: each is `branchline run` with a state folder of its own."""

import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from bus.broker import Broker
from plant_sim.runs.policies import pack_policies
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout

MAX_PROCESSES = 32
STOP_WAIT = 20.0
"""Seconds from SIGTERM to SIGKILL."""

# A host waits for its broker for ever, so it must notice that its parent has ended: its input closes.
# Before that, the input carries the policies that the parent has registered.
_TETHERED = """
import os, pickle, runpy, sys, threading
policies = pickle.load(sys.stdin.buffer)
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
if policies:
    from plant_sim.runs.policies import unpack_policies
    unpack_policies(policies)
runpy.run_module("branchline", run_name="__main__")
"""


class HostFailed(InputError):
    """A host's process ended although nobody had told it to."""


class HostProcess:
    def __init__(self, name: str, arguments: Sequence[str], broker: Broker, log_file: Path) -> None:
        self.name = name
        self.command = [sys.executable, "-P", "-c", _TETHERED, "run", *arguments, "--broker", broker.url]
        # A login goes by the environment, which other users cannot read. It is this broker's or none.
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("BRANCHLINE_")}
        self._environment = inherited | broker.environment()
        self._log_file = log_file
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def started(self) -> bool:
        """It was started, and has not been stopped or killed since."""
        return self._process is not None

    @property
    def pid(self) -> int | None:
        return None if self._process is None else self._process.pid

    @property
    def exit_status(self) -> int | None:
        """Set once it has ended by itself."""
        return None if self._process is None else self._process.poll()

    @property
    def log(self) -> str:
        """All that it has logged, over all its starts."""
        return self._log_file.read_text(errors="replace") if self._log_file.exists() else ""

    def start(self) -> None:
        if self._process is None or self.exit_status is not None:
            with self._log_file.open("ab") as log:
                self._process = subprocess.Popen(
                    self.command,
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    env=self._environment,
                    start_new_session=True,
                )
            assert self._process.stdin
            with suppress(BrokenPipeError):
                pickle.dump(pack_policies(), self._process.stdin)
                self._process.stdin.flush()

    def kill(self) -> None:
        """`kill -9`."""
        if process := self._process:
            process.kill()
            process.communicate()
        self._process = None

    def stop(self) -> int | None:
        """Send SIGTERM, and return the exit status."""
        if (process := self._process) is None:
            return None
        process.terminate()
        try:
            return process.wait(STOP_WAIT)
        finally:
            self.kill()


class Cluster:
    """The hosts of one plant. Leaving the context kills those that still run."""

    def __init__(
        self, layout: Layout, broker: Broker, shards: int, folder: Path, options: Sequence[str] = ()
    ) -> None:
        """`options` are further flags for every host."""
        if not 1 <= shards <= MAX_PROCESSES:
            raise InputError(f"the number of processes is from 1 to {MAX_PROCESSES}, not {shards}")
        self.folder = folder
        self._broker = broker
        self._shards = shards
        self._options = options
        self._all: list[HostProcess] = []
        self.layout_file = self.write_layout(layout)
        self.hosts = [self.add(shard) for shard in range(shards)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for host in self._all:
            host.kill()

    def write_layout(self, layout: Layout, name: str = "layout") -> Path:
        file = self.folder / f"{name}.json"
        file.write_text(layout.model_dump_json(exclude_defaults=True), encoding="utf-8")
        return file

    def add(self, shard: int, layout_file: Path | None = None) -> HostProcess:
        """A host with a new state folder, not yet started."""
        number = len(self._all)
        arguments = [
            str(layout_file or self.layout_file),
            *("--state", str(self.folder / f"state-{number}")),
            *("--shard", f"{shard}/{self._shards}"),
            *self._options,
        ]
        self._all.append(
            HostProcess(f"host {shard}", arguments, self._broker, self.folder / f"host-{number}.log")
        )
        return self._all[-1]

    def start(self) -> None:
        for host in self.hosts:
            host.start()

    def check(self) -> None:
        """Raise `HostFailed`, with its last words, if a host has ended by itself."""
        for host in self.hosts:
            if host.exit_status is not None:
                last_words = host.log.strip().rpartition("\n")[2].removeprefix("Error: ")
                raise HostFailed(f"{host.name} ended with status {host.exit_status}: {last_words}")
