"""A private Mosquitto, for tests and benchmarks."""

import os
import shutil
from pathlib import Path

from bus.local import LocalBroker
from bus.transport import BusError


def find_mosquitto() -> str | None:
    """Packages put it in a folder that is often not on a user's PATH."""
    usual = os.pathsep.join(("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"))
    return shutil.which("mosquitto") or shutil.which("mosquitto", path=usual)


class MosquittoBroker(LocalBroker):
    """With Mosquitto's default limits. It forgets everything when it ends."""

    name = "Mosquitto"
    _ready_line = " running"

    def __init__(
        self, *, port: int | None = None, host: str = "127.0.0.1", config: str = "allow_anonymous true"
    ) -> None:
        """`config` holds the lines of mosquitto.conf that follow the listener."""
        super().__init__(port=port, host=host)
        self._config = config

    def _prepare(self, folder: Path) -> list[str]:
        executable = find_mosquitto()
        if executable is None:
            raise BusError("Mosquitto is not installed; install it, or use the embedded broker")
        lines = (
            # Started by root, it would become a user who cannot read our files. Others stay who they are.
            "user root",
            "set_tcp_nodelay true",
            f"persistence_location {folder / 'data'}{os.sep}",
            f"listener {self.port} {self.host}",
            self._config,
        )
        file = folder / "mosquitto.conf"
        file.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return [executable, "-c", str(file)]
