"""Talking to PostgreSQL: the tables, and a session whose every statement has a time limit."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import psycopg
from psycopg import errors

from agents.store.address import Database
from agents.store.postgres_login import Connection, connect, words
from agents.store.records import StoreAway, StoreError

T = TypeVar("T")

HOST = "branchline"
TOOL = "branchline state"
"""The two names under which sessions appear. A host never ends a tool's session."""
LOCK_KEY = "'branchline_states'::regclass::oid::int, id"
"""The advisory lock of a row of `branchline_states`, which its host holds until its session ends."""

# With `off` a commit does not wait for the disk, and with `local` not for a synchronous replica.
_SETTINGS = """
    SET jit = off; SET enable_seqscan = off; SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') IN ('off', 'local')
"""
_TABLES = """
    SELECT pg_advisory_xact_lock(hashtext('branchline tables'));
    CREATE TABLE IF NOT EXISTS branchline_states (
        id serial PRIMARY KEY, plant text NOT NULL, shard int NOT NULL, UNIQUE (plant, shard),
        identity text NOT NULL, version int NOT NULL, commits bigint NOT NULL DEFAULT 0,
        term bigint NOT NULL DEFAULT 0,
        lease float NOT NULL DEFAULT 0, renewals bigint NOT NULL DEFAULT 0
    );
    CREATE TABLE IF NOT EXISTS branchline_records (
        state int, kind text COLLATE "C", key text COLLATE "C", PRIMARY KEY (state, kind, key),
        position bigserial, body bytea NOT NULL, checksum bigint NOT NULL
    ) WITH (fillfactor = 70)
"""


def now() -> float:
    """Seconds on a clock that is never set, and where possible runs on while the machine sleeps."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic()


def has_tables(connection: Connection) -> bool:
    return connection.execute("SELECT 1 WHERE to_regclass('branchline_records') IS NOT NULL").rowcount > 0


def prepare(connection: Connection, database: Database) -> None:
    """Set the session up for writing, and make the tables if there are none."""
    if connection.info.parameter_status("server_encoding") not in ("UTF8", "SQL_ASCII"):
        raise StoreError(f"state {database}: it cannot hold every name; create it with ENCODING 'UTF8'")
    connection.execute(_SETTINGS)
    if not has_tables(connection):
        connection.execute(_TABLES)


@contextmanager
def explained(database: Database) -> Iterator[None]:
    try:
        yield
    except errors.InsufficientPrivilege as error:
        advice = "let all hosts log in as one user, who owns the database"
        raise StoreError(f"state {database}: {words(error)}; {advice}") from None
    except psycopg.Error as error:
        lasting = isinstance(error, errors.ProgrammingError | errors.DataError | errors.ProgramLimitExceeded)
        raise (StoreError if lasting else StoreAway)(f"state {database}: {words(error)}") from None


class Session:
    """One connection, never made again. A server that hangs has no time limit of its own, so statements
    run in a thread, and the connection is cut when one is late."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._thread = ThreadPoolExecutor(1, "branchline-postgres")
        self._lock = threading.Lock()
        self._connection: Connection | None = None
        self._socket: socket.socket | None = None
        self.ended: str | None = None
        """Why."""

    def open(self, limit: float) -> None:
        connection = connect(self._database, HOST)
        with self._lock:
            if self.ended:
                connection.close()
            else:
                self._connection, self._socket = (
                    connection,
                    socket.socket(fileno=socket.dup(connection.fileno())),
                )
        # Or each attempt that is given up would leave a session waiting on the server.
        self.run(limit, "SELECT set_config('lock_timeout', %(time)s, false)", time=f"{limit * 1000:.0f}")
        self._call(limit, lambda connection: prepare(connection, self._database))

    def run(self, limit: float, statement: str, **values: object) -> list[tuple[Any, ...]]:
        """The rows of one statement, which is a transaction of its own."""
        return self._call(
            limit, lambda connection: connection.execute(statement, values, binary=True).fetchall()
        )

    def end(self, cause: str) -> StoreAway:
        """Cut the connection, from any thread. The error to raise, which names the first cause."""
        with self._lock:
            if self.ended is None:
                self.ended = cause
                if self._socket and self._connection:
                    with self._socket, suppress(OSError):
                        self._socket.shutdown(socket.SHUT_RDWR)
                    self._thread.submit(self._connection.close)
                self._thread.shutdown(wait=False)
            return StoreAway(self.ended)

    def _call(self, limit: float, action: Callable[[Connection], T]) -> T:
        began = now()
        with self._lock:
            if self.ended or self._connection is None:
                raise StoreAway(self.ended)
            answer = self._thread.submit(action, self._connection)
        # An answer that is read too late, as after a freeze, may no longer be true.
        if not wait([answer], limit).done or now() - began > limit:
            raise self.end(f"state {self._database}: the database has not answered in {limit:.3g} s")
        try:
            with explained(self._database):
                return answer.result()
        except StoreAway as error:
            raise self.end(str(error)) from None
