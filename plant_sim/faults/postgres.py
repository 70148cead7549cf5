"""A private PostgreSQL and a private PgBouncer, for tests and benchmarks."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

from bus.local import STOP_TIMEOUT, LocalBroker
from bus.transport import BusError

USER = "branchline"
_NOBODY = 65534


def find_postgres() -> Path | None:
    """The folder of the server's programs, which Debian keeps off the PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).resolve().parent if found else None


def find_pgbouncer() -> str | None:
    return shutil.which("pgbouncer") or shutil.which("/usr/sbin/pgbouncer")


def _unprivileged(folder: Path) -> list[str]:
    """Return the prefix that runs a server as nobody, who is given its folder. Servers refuse root."""
    if os.geteuid() != 0:
        return []
    for path in (folder, folder / "data"):
        os.chown(path, _NOBODY, _NOBODY)
    return ["setpriv", f"--reuid={_NOBODY}", f"--regid={_NOBODY}", "--clear-groups"]


class LocalPostgres(LocalBroker):
    """It is run as a private broker is: on loopback, and never beyond its parent. It asks for `password`."""

    name = "PostgreSQL"
    _ready_line = "ready to accept connections"

    def __init__(self, *, port: int | None = None) -> None:
        super().__init__(port=port)
        self.password = os.urandom(12).hex()

    @property
    def url(self) -> str:
        return f"postgresql://{USER}:{self.password}@{self.host}:{self.port}/postgres"

    def new_schema(self, name: str) -> str:
        """The URL of a place of its own."""
        import psycopg

        with psycopg.connect(self.url) as connection:
            connection.execute(psycopg.sql.SQL("CREATE SCHEMA {}").format(psycopg.sql.Identifier(name)))
        return f"{self.url}?options=-csearch_path%3D{name}"

    def kill(self, *, forget: bool = False) -> None:
        """Its own way to end at once, which also ends its children. It recovers as from a crash."""
        if self._process and self.pid:
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait(2 * STOP_TIMEOUT)
        super().kill(forget=forget)

    def _prepare(self, folder: Path) -> list[str]:
        if (programs := find_postgres()) is None:
            raise BusError("PostgreSQL is not installed")
        data, unprivileged = folder / "data", _unprivileged(folder)
        if not any(data.iterdir()):
            (folder / "password").write_text(self.password)
            (folder / "password").chmod(0o644)
            options = f"-U {USER} -A scram-sha-256 -E UTF8 --no-locale --no-sync --pwfile password -D data"
            command = [*unprivileged, str(programs / "initdb"), *options.split()]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
        place = ["-D", str(data), "-h", self.host, "-p", str(self.port), "-k", ""]
        return [*unprivileged, str(programs / "postgres"), *place, "-c", "shared_buffers=32MB"]


class LocalPgBouncer(LocalBroker):
    """A pooler in front of one database of a private PostgreSQL. `settings` are lines for its file."""

    name = "PgBouncer"
    _ready_line = "process up"

    def __init__(self, server: LocalPostgres, database: str, *settings: str) -> None:
        super().__init__()
        self._server, self._database, self._settings = server, database, settings

    @property
    def url(self) -> str:
        return f"postgresql://{USER}@{self.host}:{self.port}/{self._database}"

    def _prepare(self, folder: Path) -> list[str]:
        if (program := find_pgbouncer()) is None:
            raise BusError("PgBouncer is not installed")
        server, file = self._server, folder / "pgbouncer.ini"
        target = f"host={server.host} port={server.port} user={USER} password={server.password}"
        own = (
            f"listen_addr = {self.host}",
            f"listen_port = {self.port}",
            "unix_socket_dir =",
            "auth_type = any",
        )
        file.write_text("\n".join(["[databases]", f"* = {target}", "[pgbouncer]", *own, *self._settings]))
        file.chmod(0o644)
        return [*_unprivileged(folder), program, str(file)]
