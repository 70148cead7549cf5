"""Where a broker is, and how to log in to it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pta_mpc.model.errors import InputError

DEFAULT_URL = "mqtt://127.0.0.1:1883"
USERNAME_VARIABLE = "BRANCHLINE_USERNAME"
PASSWORD_VARIABLE = "BRANCHLINE_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_PASSWORD = 65535

File = str | os.PathLike[str]


@dataclass(frozen=True)
class Broker:
    """A broker's address, login and TLS settings. Make one with `from_url`."""

    host: str
    port: int
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None

    @property
    def url(self) -> str:
        """Safe to show: it holds no credentials."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def __str__(self) -> str:
        return self.url

    def environment(self) -> dict[str, str]:
        """The variables with which a child `branchline` process connects in the same way."""
        values = {
            "BRANCHLINE_BROKER": self.url,
            USERNAME_VARIABLE: self.username,
            PASSWORD_VARIABLE: self.password,
            "BRANCHLINE_CA_FILE": self.ca_file,
            "BRANCHLINE_CERT_FILE": self.cert_file,
            "BRANCHLINE_KEY_FILE": self.key_file,
        }
        return {name: os.fspath(value) for name, value in values.items() if value}

    @classmethod
    def from_url(
        cls,
        url: str,
        *,
        username: str | None = None,
        password: str | None = None,
        password_file: File | None = None,
        ca_file: File | None = None,
        cert_file: File | None = None,
        key_file: File | None = None,
    ) -> Self:
        """Read `mqtt://host:port` or `mqtts://host:port`.

        A user or password that is not given comes from BRANCHLINE_USERNAME or BRANCHLINE_PASSWORD.
        Without `ca_file`, TLS trusts the system's authorities.
        """
        scheme, host, port = _address(url)
        if password_file:
            password = read_password(password_file)
        username = username or os.environ.get(USERNAME_VARIABLE) or None
        password = password or os.environ.get(PASSWORD_VARIABLE) or None
        if password and not username:
            raise InputError(f"a password needs a user name; give --username or set {USERNAME_VARIABLE}")
        if scheme == "mqtt" and (ca_file or cert_file or key_file):
            raise InputError(f"broker {url}: certificates are used only with TLS; write mqtts://")
        tls = _tls(ca_file, cert_file, key_file) if scheme == "mqtts" else None
        return cls(host, port, tls, username, password, ca_file, cert_file, key_file)


def _address(url: str) -> tuple[str, str, int]:
    if "@" in url:
        raise InputError(
            "the broker's URL holds credentials, which anyone can read in the process list; "
            f"use --username with {PASSWORD_VARIABLE} or --password-file"
        )
    try:
        parts = urlsplit(url)
        plain = not (parts.path.strip("/") or parts.query or parts.fragment)
        if parts.scheme in _PORTS and parts.hostname and parts.port != 0 and plain:
            parts.hostname.encode("idna")
            return parts.scheme, parts.hostname, parts.port or _PORTS[parts.scheme]
    except ValueError:
        pass
    raise InputError(f"broker {url!r}: write mqtt://host:port or mqtts://host:port, such as {DEFAULT_URL}")


def read_password(file: File) -> str:
    try:
        with Path(file).open(encoding="utf-8-sig") as text:
            password = text.readline(_MAX_PASSWORD // 4).rstrip("\r\n")
    except OSError as error:
        raise InputError(f"{file}: cannot read the password: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{file}: the password is not UTF-8 text") from None
    if not password:
        raise InputError(f"{file}: the first line is empty; write the password there")
    return password


def _tls(ca_file: File | None, cert_file: File | None, key_file: File | None) -> ssl.SSLContext:
    def encrypted() -> str:
        raise InputError(f"{key_file or cert_file}: the key is encrypted; give one without a passphrase")

    if key_file and not cert_file:
        raise InputError(f"{key_file}: a key needs its certificate; give --cert-file")
    for file in (ca_file, cert_file, key_file):
        if file and not os.access(file, os.R_OK):
            raise InputError(f"{file}: no such file, or no permission to read it")
    try:
        context = ssl.create_default_context(cafile=ca_file and os.fspath(ca_file))
    except OSError:
        raise InputError(f"{ca_file}: not a CA certificate in PEM format") from None
    if cert_file:
        try:
            context.load_cert_chain(cert_file, key_file, encrypted)
        except OSError:
            raise InputError(
                f"{cert_file}: not a PEM certificate with its matching key; check --cert-file and --key-file"
            ) from None
    return context
