"""The state in PostgreSQL, which also elects the host that runs it.

Whoever gets the state's advisory lock raises its `term`, and a commit changes nothing unless the term is
still its own. The lock ends with the session, so a host that dies is replaced at once. A host that lives
renews its lease. Once it has not done so for the lease's length, a candidate ends its session. Each side
measures on its own clock, and the holder gives up first.
"""

import threading
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

from agents.store.address import Database
from agents.store.migrations import FORMAT_VERSION, refusal, upgrade
from agents.store.postgres_session import HOST, LOCK_KEY, Session, now
from agents.store.records import Changes, StoreError

RENEW_AFTER = 0.2
ANSWER_WITHIN = 0.6
TRUSTED_FOR = 0.9
"""Shares of the lease. The last exceeds the sum of the other two."""
PAGE = 1000
"""Records read at once."""
SLOWEST_RECORDS, SLOWEST_BYTES = 2000, 2_000_000
"""A second. A commit that needs more than a second at these rates first asks for a longer lease."""

_THIS = "plant = %(plant)s AND shard = %(shard)s"
_ENROL = """
    INSERT INTO branchline_states (plant, shard, identity, version)
    VALUES (%(plant)s, %(shard)s, %(identity)s, %(version)s) ON CONFLICT DO NOTHING RETURNING id
"""
_LOOK = f"""
    SELECT id, version, term, renewals, lease, (
        SELECT pid FROM pg_locks
        WHERE locktype = 'advisory' AND granted AND objsubid = 2 AND (classid::int, objid::int) = ({LOCK_KEY})
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
    ) FROM branchline_states WHERE {_THIS}
"""
_TAKE = f"""
    WITH candidate AS MATERIALIZED (
        SELECT pg_try_advisory_lock({LOCK_KEY}) AS won FROM branchline_states WHERE id = %(id)s
    )
    UPDATE branchline_states SET term = term + 1, lease = %(lease)s FROM candidate WHERE id = %(id)s AND won
    RETURNING identity, version, term, pg_backend_pid()
"""
_HELD = "id = %(id)s AND term = %(term)s"
# A holder that has given a sign of life since the candidate's last look is spared.
_OUST = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid = %(pid)s AND application_name = %(name)s
    AND EXISTS (SELECT FROM branchline_states WHERE {_HELD} AND renewals = %(renewals)s)
"""
_RENEW = f"UPDATE branchline_states SET renewals = renewals + 1, lease = %(lease)s WHERE {_HELD} RETURNING id"
# Deleting by `ctid` looks up each key by the index, whatever the planner believes of the table's size.
_COMMIT = f"""
    WITH held AS (
        UPDATE branchline_states
        SET commits = commits + 1, renewals = renewals + 1, lease = %(lease)s, version = {FORMAT_VERSION}
        WHERE {_HELD} RETURNING id
    ), change AS (
        SELECT * FROM held,
        unnest(%(kinds)b::text[], %(keys)b::text[], %(bodies)b::bytea[], %(sums)b::bigint[])
        WITH ORDINALITY AS given (kind, key, body, checksum, number)
    ), deleted AS (
        DELETE FROM branchline_records WHERE ctid = ANY (ARRAY(
            SELECT (
                SELECT ctid FROM branchline_records
                WHERE state = change.id AND kind = change.kind AND key = change.key
            ) FROM change WHERE body IS NULL
        ))
    ), kept AS (
        INSERT INTO branchline_records (state, kind, key, body, checksum)
        SELECT id, kind, key, body, checksum FROM change WHERE body IS NOT NULL ORDER BY number
        ON CONFLICT (state, kind, key) DO UPDATE SET body = excluded.body, checksum = excluded.checksum
    )
    SELECT id FROM held
"""
_READ = (
    "SELECT position, key, body, checksum FROM branchline_records WHERE state = %(id)s AND kind = %(kind)s"
)


def verified(database: Database, kind: str, key: str, body: bytes, checksum: int) -> bytes:
    if zlib.crc32(body) != checksum:
        raise StoreError(
            f"state {database}: it is damaged: {kind} {key!r} does not match its checksum; restore a backup"
        )
    return body


class PostgresStore:
    """One shard's state. Call `stand` until it has won; it is then a `Store` until it fails."""

    def __init__(self, database: Database, plant: str, shard: int, lease: float) -> None:
        self.identity = ""
        self.term = 0
        self.tenure: tuple[int, int] | None = None
        """The term that was won, and the server's process that holds its lock."""
        self._database, self._lease = database, lease
        self._this: dict[str, Any] = {"plant": plant, "shard": shard}
        self._session = Session(database)
        self._turn = threading.Lock()
        """Keeps a renewal from queueing behind a long commit."""
        self._id = 0
        self._renewed = self._seen_since = 0.0
        self._seen: tuple[object, ...] | None = None
        self._signs_of_life = -1

    def stand(self, earlier: tuple[int, int] | None = None) -> Literal["won", "held", "unsure"]:
        """One try at the election. `held`: by a host that is alive.

        `earlier` is a `tenure` that this host has given up, whose session need not be waited for.
        """
        if not self._id:
            self._session.open(self._lease)
        if not (found := self._run(_LOOK, **self._this)):
            new = {"identity": uuid.uuid4().hex, "version": FORMAT_VERSION}
            self._run(_ENROL, **self._this, **new)
            found = self._run(_LOOK, **self._this)
        self._id, version, term, renewals, lease, holder = found[0]
        self._check(version)
        if holder is None:
            return "won" if self._take() else "unsure"
        if (holder, term, renewals) != self._seen:
            self._seen, self._seen_since = (holder, term, renewals), now()
            self._signs_of_life += 1
        # The lock shows before its winner's commit does, so a new state's lease may still read 0.
        if now() - self._seen_since > (lease or self._lease) or (term, holder) == earlier:
            self._run(_OUST, pid=holder, name=HOST, id=self._id, term=term, renewals=renewals)
        # One sign may be the last commit of a host that has died since.
        return "held" if self._signs_of_life > 1 else "unsure"

    def is_held(self) -> bool:
        """Whether it is too early for any candidate to have ended this session. It asks nobody."""
        return not self._session.ended and now() - self._renewed < self._lease * TRUSTED_FOR

    def confirm(self) -> None:
        """Renew the lease if that is due."""
        if self._session.ended or now() - self._renewed > self._lease * RENEW_AFTER:
            self.renew()

    def renew(self) -> None:
        self._fenced(_RENEW, lease=self._lease)

    @contextmanager
    def renewing(self) -> Iterator[None]:
        """Keep the lease through long work that gives no chance to `confirm`, such as reading the state."""
        done = threading.Event()

        def keep() -> None:
            with suppress(StoreError):  # The session has ended, and the next statement says why.
                while not done.wait(self._lease * RENEW_AFTER / 2):
                    with self._turn:
                        self.confirm()

        threading.Thread(target=keep, name="branchline-lease", daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def load(self, kind: str) -> dict[str, bytes]:
        rows = page = self._run(f"{_READ} ORDER BY key LIMIT {PAGE}", id=self._id, kind=kind)
        while len(page) == PAGE:
            further = f"{_READ} AND key > %(key)s ORDER BY key LIMIT {PAGE}"
            page = self._run(further, id=self._id, kind=kind, key=page[-1][1])
            rows += page
        return {key: verified(self._database, kind, key, *stored) for _, key, *stored in sorted(rows)}

    def fetch(self, kind: str, key: str) -> bytes | None:
        rows = self._run(f"{_READ} AND key = %(key)s", id=self._id, kind=kind, key=key)
        return verified(self._database, kind, *rows[0][1:]) if rows else None

    def commit(self, changes: Changes) -> None:
        bodies = list(changes.values())
        size = len(bodies) / SLOWEST_RECORDS + sum(len(body or b"") for body in bodies) / SLOWEST_BYTES
        with self._turn:
            if longer := int(size):
                self._fenced(_RENEW, lease=self._lease + longer)
            self._fenced(
                _COMMIT,
                longer,
                lease=self._lease,
                kinds=[kind for kind, _ in changes],
                keys=[key for _, key in changes],
                bodies=bodies,
                sums=[zlib.crc32(body or b"") for body in bodies],
            )
            if longer:
                self.renew()

    def close(self) -> None:
        self._session.end(f"state {self._database}: it was closed")

    def _take(self) -> bool:
        began = now()
        if not (won := self._run(_TAKE, id=self._id, lease=self._lease)):
            return False
        self.identity, version, self.term, pid = won[0]
        self.tenure, self._renewed = (self.term, pid), began
        self._check(version)
        if version < FORMAT_VERSION:
            with self.renewing():
                self.commit(upgrade(version, self.load, self._error))
        return True

    def _check(self, version: int) -> None:
        if cause := refusal(version):
            raise self._error(cause)

    def _fenced(self, statement: str, longer: float = 0, **values: object) -> None:
        began = now()
        if not self._run(statement, longer, id=self._id, term=self.term, **values):
            raise self._session.end(f"state {self._database}: another host has taken it over")
        self._renewed = began

    def _run(self, statement: str, longer: float = 0, /, **values: Any) -> list[tuple[Any, ...]]:
        return self._session.run(self._lease * ANSWER_WITHIN + longer, statement, **values)

    def _error(self, cause: str) -> StoreError:
        return StoreError(f"state {self._database}: {cause}")
