"""Reading and writing a whole state in PostgreSQL."""

import json
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain

from agents.store.address import Database
from agents.store.migrations import refusal
from agents.store.postgres import PAGE, verified
from agents.store.postgres_login import Connection, connect
from agents.store.postgres_session import LOCK_KEY, TOOL, explained, has_tables, prepare
from agents.store.records import Snapshot, StoreError

LOCK_WAIT = 1.0
"""Seconds to wait for a session that is just ending: the server frees its lock after the client has gone."""

_STATES = "SELECT id, plant, shard FROM branchline_states ORDER BY plant, shard"
_RECORDS = "SELECT kind, key, body, checksum FROM branchline_records WHERE state = %s ORDER BY position"
_MAKE = """
    INSERT INTO branchline_states (plant, shard, identity, version) VALUES (%s, %s, '', 0)
    ON CONFLICT DO NOTHING
"""
_DESCRIBE = """
    UPDATE branchline_states SET identity = %s, version = %s, commits = %s, term = term + 1
    WHERE id = %s
"""


@contextmanager
def read_database(
    database: Database, plant: str | None, shard: int | None, alone: bool
) -> Iterator[Snapshot]:
    def records() -> Iterator[tuple[str, str, bytes]]:
        with explained(database):
            connection.execute(f"DECLARE records CURSOR FOR {_RECORDS}", (id,))
            while rows := connection.execute(
                f"FETCH {PAGE} FROM records", binary=True, prepare=False
            ).fetchall():
                for kind, key, *stored in rows:
                    yield kind, key, verified(database, kind, key, *stored)

    with closing(connect(database, TOOL)) as connection:
        with explained(database):
            id = _choose(connection, database, plant, shard)
            if alone:
                _lock(connection, database, id)
            connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
            [(identity, version, commits)] = connection.execute(
                "SELECT identity, version, commits FROM branchline_states WHERE id = %s", (id,)
            )
        if cause := refusal(version):
            raise StoreError(f"state {database}: {cause}")
        yield Snapshot(identity, version, commits, records())


def write_database(database: Database, snapshot: Snapshot, replace: bool) -> None:
    """The state goes under the plant and shard that it belongs to."""
    records = iter(snapshot.records)
    early: list[tuple[str, str, bytes]] = []
    for record in records:
        early.append(record)
        if record[0] == "owner":
            owner = json.loads(record[2])
            break
    else:
        raise StoreError(
            "no host has ever run this state, so it belongs to no plant; there is nothing to copy"
        )
    with closing(connect(database, TOOL)) as connection, explained(database):
        prepare(connection, database)
        with connection.transaction():
            connection.execute(_MAKE, (owner["plant"], owner["shard"]))
            id = _choose(connection, database, owner["plant"], owner["shard"])
            _lock(connection, database, id)
            if (
                connection.execute("DELETE FROM branchline_records WHERE state = %s", (id,)).rowcount
                and not replace
            ):
                raise StoreError(
                    f"state {database}: it holds shard {owner['shard']} of {owner['plant']!r}; "
                    "back that up, then add --replace"
                )
            connection.execute(_DESCRIBE, (*snapshot[:3], id))
            with connection.cursor().copy(
                "COPY branchline_records (state, kind, key, body, checksum) FROM STDIN"
            ) as copy:
                for kind, key, body in chain(early, records):
                    copy.write_row((id, kind, key, body, zlib.crc32(body)))


def _choose(connection: Connection, database: Database, plant: str | None, shard: int | None) -> int:
    known = connection.execute(_STATES).fetchall() if has_tables(connection) else []
    found = [int(id) for id, *whose in known if plant in (None, whose[0]) and shard in (None, whose[1])]
    if len(found) == 1:
        return found[0]
    if not known:
        raise StoreError(f"state {database}: no host has stored anything there")
    names = ", ".join(f"shard {shard} of {plant!r}" for _, plant, shard in known[:20])
    raise StoreError(f"state {database}: it holds {names}; choose one with --plant and --shard")


def _lock(connection: Connection, database: Database, id: int) -> None:
    statement = f"SELECT pg_try_advisory_lock({LOCK_KEY}) FROM branchline_states WHERE id = %s"
    deadline = time.monotonic() + LOCK_WAIT
    while connection.execute(statement, (id,)).fetchone() != (True,):
        if time.monotonic() > deadline:
            raise StoreError(f"state {database}: it is in use by a host; stop that one and its standbys")
        time.sleep(LOCK_WAIT / 50)
