"""An installed Mosquitto, started for a test or a simulation."""

import os
import shutil
from pathlib import Path

from bus.local_broker import LocalBroker
from bus.transport import BusError


def find_mosquitto() -> str | None:
    return shutil.which(
        "mosquitto", path=os.pathsep.join((os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"))
    )


class MosquittoBroker(LocalBroker):
    """It has Mosquitto's default limits, and forgets everything when it ends."""

    def __init__(self, port: int | None = None, settings: str = "allow_anonymous true") -> None:
        super().__init__(port)
        self._settings = settings

    def _command(self, folder: Path) -> list[str]:
        if (program := find_mosquitto()) is None:
            raise BusError("Mosquitto is not installed")
        lines = f"listener {self.port} 127.0.0.1\nset_tcp_nodelay true\n{self._settings}\n"
        (folder / "mosquitto.conf").write_text(lines, encoding="utf-8")
        return [program, "-c", str(folder / "mosquitto.conf")]
