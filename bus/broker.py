"""Where a broker is, and how to log in to it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pta_mpc.errors import InputError

DEFAULT_URL = "mqtt://127.0.0.1:1883"
_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    ca: Path | None = None
    certificate: Path | None = None
    key: Path | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def from_url(cls, url: str) -> Self:
        if "@" in url:
            raise InputError(
                "--broker: a login in the URL would show in logs; set BRANCHLINE_USER and BRANCHLINE_PASSWORD"
            )
        try:
            parts = urlsplit(url)
            if parts.scheme in _PORTS and parts.hostname:
                return cls(parts.hostname, parts.port or _PORTS[parts.scheme], tls=parts.scheme == "mqtts")
        except ValueError:
            pass
        raise InputError(
            f"--broker: {url!r} is not a broker's address; write mqtt://host:port or mqtts://host:port"
        )

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"
