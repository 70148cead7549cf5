"""A broker in a child process, which does not outlive its parent."""

import shutil
import socket
import subprocess
import sys
import tempfile
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Self

from bus.transport import BusError

START_TIMEOUT = 30.0
STOP_TIMEOUT = 5.0
_PORT_ATTEMPTS = 5

# Its input closes when the parent ends, however that happens and on any system.
_WATCHDOG = """
import os, signal, sys
sys.stdin.buffer.read()
try:
    os.kill(int(sys.argv[1]), getattr(signal, "SIGKILL", signal.SIGTERM))
finally:
    import shutil
    shutil.rmtree(sys.argv[2], ignore_errors=True)
"""


def free_port(host: str = "127.0.0.1") -> int:
    with socket.socket() as probe:
        probe.bind((host, 0))
        return int(probe.getsockname()[1])


class LocalBroker(ABC):
    """Use it in a `with` block. Inside, it can be stopped or killed, and started again on the same port."""

    name: str
    _ready_line: str

    def __init__(self, *, port: int | None = None, host: str = "127.0.0.1") -> None:
        self.host = host
        self.port = port or free_port(host)
        self._port_is_fixed = port is not None
        self._folder: Path | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._watchdog: subprocess.Popen[bytes] | None = None

    @abstractmethod
    def _prepare(self, folder: Path) -> list[str]:
        """Write the configuration, and give the command. The broker keeps its data in `folder / "data"`."""

    @property
    def url(self) -> str:
        return f"mqtt://{self.host}:{self.port}"

    @property
    def pid(self) -> int | None:
        """None unless it is running."""
        return self._process.pid if self._process and self._process.poll() is None else None

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        """Return once it takes connections."""
        if self.pid:
            return
        folder = self._folder = self._folder or Path(tempfile.mkdtemp(prefix="branchline-broker-"))
        (folder / "data").mkdir(exist_ok=True)
        for _ in range(_PORT_ATTEMPTS):
            self.kill()
            complaint = self._launch(folder)
            if complaint is None:
                self._port_is_fixed = True
                return
            if "in use" not in complaint:
                break
            # Another process can take a free port before the broker does.
            if self._port_is_fixed:
                time.sleep(0.1)
            else:
                self.port = free_port(self.host)
        self.kill()
        raise BusError(f"{self.name} did not start on {self.url}: {complaint}")

    def stop(self) -> None:
        """Let it save its state and end."""
        if self._process:
            self._process.terminate()
            try:
                self._process.wait(STOP_TIMEOUT)
            except subprocess.TimeoutExpired:
                self._process.kill()
        self.kill()

    def kill(self, *, forget: bool = False) -> None:
        """End it at once. With `forget`, what it had saved is lost too."""
        for process in (self._process, self._watchdog):
            if process:
                process.kill()
                process.communicate()
        self._process = self._watchdog = None
        if forget and self._folder:
            shutil.rmtree(self._folder / "data", ignore_errors=True)

    def close(self) -> None:
        """End it and remove its files."""
        self.kill()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder = None

    def _launch(self, folder: Path) -> str | None:
        """None once the broker is ready, or else its last words."""
        log = folder / "log"
        # In sessions of their own, so that Ctrl-C lets the clients say goodbye first.
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                self._prepare(folder),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(self._process.pid), str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        deadline = time.monotonic() + START_TIMEOUT
        while self.pid and time.monotonic() < deadline:
            if self._ready_line in log.read_text(errors="replace"):
                return None
            time.sleep(0.005)
        return " ".join(log.read_text(errors="replace").splitlines()[-2:]) or "it said nothing"
