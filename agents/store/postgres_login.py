"""Logging in to PostgreSQL, and telling a database that is away from one that cannot be used as it is."""

from contextlib import closing, suppress
from selectors import EVENT_READ, DefaultSelector
from typing import Any

import psycopg
from psycopg import errors, pq
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from agents.store.address import Database
from agents.store.records import LoginRefused, StoreAway, StoreError

Connection = psycopg.Connection[tuple[Any, ...]]

TIMEOUT = 3
"""Seconds for a login, and for each question that follows it here."""

_DEFAULTS: dict[str, Any] = {"connect_timeout": TIMEOUT, "target_session_attrs": "read-write"}
_PASSING = (
    "read-only", "hot standby", "the database system is", "terminating connection", "timeout expired",
    "server closed the connection", "too many", "connection slots", "no more connections",
    "cannot connect to server", "server login has been failing",
)  # fmt: skip
"""What servers and poolers say during a failover or a rush. A failed login has no error code to go by."""


def connect(database: Database, name: str) -> Connection:
    """Open a session of one's own. Raise `StoreAway` if that may work later, and else `StoreError`."""
    given: dict[str, Any] = conninfo_to_dict(database.url)
    address = make_conninfo("", **_DEFAULTS | given | {"application_name": name, "client_encoding": "utf8"})
    connection = _log_in(database, address)
    if _is_shared(connection, address):
        connection.close()
        raise StoreError(
            f"state {database}: a pooler, such as PgBouncer in transaction mode, shares its sessions among "
            "clients, so no host could hold the state's lock; connect to PostgreSQL's own port"
        )
    return connection


def words(error: psycopg.Error) -> str:
    """Return an error's cause in one line. Where several servers were tried, it has that of each."""
    first, *tried = (error.diag.message_primary or str(error)).split("\n- ")
    lines = (each.partition("\n")[0].rpartition("failed: ")[2] for each in tried or [first])
    return "; ".join(dict.fromkeys(" ".join(line.removeprefix("FATAL:").split()) for line in lines))


def _log_in(database: Database, address: str) -> Connection:
    """A failure counts as a refusal only if it happens twice, and a server is up after each."""
    for _ in range(2):
        try:
            return psycopg.connect(address, autocommit=True)
        except psycopg.Error as error:
            cause = words(error)
            passing = isinstance(error, errors.ConnectionTimeout) or any(sign in cause for sign in _PASSING)
        if passing or pq.PGconn.ping(address.encode()) != pq.Ping.OK:
            raise StoreAway(f"state {database}: cannot reach the database: {cause}")
    raise LoginRefused(f"state {database}: {cause}; check the URL, and PGPASSWORD or ~/.pgpass")


def _is_shared(connection: Connection, address: str) -> bool:
    """Return whether this connection's statements run in changing sessions, or in another client's.

    Without a pooler, the process that was named at the login runs them. A pooler in session mode names
    another, but gives each client a session of its own, which is all that the state needs.
    """
    own = _process(connection)
    if own in (None, connection.info.backend_pid):
        return False
    if _process(connection) not in (None, own):
        return True
    with suppress(psycopg.Error), closing(psycopg.connect(address, autocommit=True)) as other:
        return _process(other) == own or _process(connection) not in (None, own)
    return False


def _process(connection: Connection) -> int | None:
    """Return the server's process that runs a statement, or None if there is no answer in time."""
    line, found = connection.pgconn, None
    with suppress(psycopg.Error), DefaultSelector() as selector:
        line.send_query(b"SELECT pg_backend_pid()")
        selector.register(line.socket, EVENT_READ)
        while not line.is_busy() or selector.select(TIMEOUT):
            line.consume_input()
            if not line.is_busy():
                if (result := line.get_result()) is None:
                    return found
                found = int(result.get_value(0, 0) or 0) if result.ntuples else None
    return None
