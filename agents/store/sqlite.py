"""The state folder: a store on SQLite."""

import errno
import os
import sqlite3
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from agents.store.migrations import FORMAT_VERSION, refusal, upgrade
from agents.store.records import Changes, StoreError

DATABASE = "state.db"
TALLY = "commits"
"""Counts commits outside the database, because SQLite takes a truncated file or log for an older state."""
LOCK_WAIT = 1.0
"""Seconds to wait for a process that is just dying."""

_SCHEMA = (
    "CREATE TABLE store (identity TEXT NOT NULL, commits INTEGER NOT NULL)",
    "CREATE TABLE records (kind TEXT NOT NULL, key TEXT NOT NULL, body BLOB NOT NULL,"
    " checksum INTEGER NOT NULL, UNIQUE (kind, key))",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
_UPSERT = (
    "INSERT INTO records VALUES (?, ?, ?, ?)"
    " ON CONFLICT (kind, key) DO UPDATE SET body = excluded.body, checksum = excluded.checksum"
)


class SqliteStore:
    """A folder that one process uses at a time. A commit is on disk when it returns."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder)
        with self._explained(), ExitStack() as opened:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._db = opened.enter_context(
                closing(sqlite3.connect(self._folder / DATABASE, timeout=LOCK_WAIT, isolation_level=None))
            )
            # In this mode the first transaction's lock is kept until the process ends, however it ends.
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            self._db.execute("PRAGMA fullfsync = ON")
            self._db.execute("BEGIN EXCLUSIVE")
            (self._folder / TALLY).touch()
            self._tally = opened.enter_context((self._folder / TALLY).open("r+b", buffering=0))
            self.identity, self._commits = self._check()
            self._db.execute("COMMIT")
            self._files = opened.pop_all()

    def load(self, kind: str) -> dict[str, bytes]:
        with self._explained():
            rows = self._db.execute(
                "SELECT key, body, checksum FROM records WHERE kind = ? ORDER BY rowid", (kind,)
            )
            return {key: self._verified(kind, key, body, checksum) for key, body, checksum in rows}

    def fetch(self, kind: str, key: str) -> bytes | None:
        with self._explained():
            row = self._db.execute(
                "SELECT body, checksum FROM records WHERE kind = ? AND key = ?", (kind, key)
            ).fetchone()
        return None if row is None else self._verified(kind, key, *row)

    def commit(self, changes: Changes) -> None:
        if not changes:
            return
        with self._explained():
            with self._db:
                self._db.execute("BEGIN")
                self._apply(changes)
                self._db.execute("UPDATE store SET commits = commits + 1")
            self._commits += 1
            # Not synced: after a power cut it may lag, which is harmless, but it is never ahead.
            self._tally.seek(0)
            self._tally.write(b"%020d\n" % self._commits)

    def close(self) -> None:
        self._files.close()

    def _apply(self, changes: Changes) -> None:
        kept = [(*name, body, zlib.crc32(body)) for name, body in changes.items() if body is not None]
        deleted = [name for name, body in changes.items() if body is None]
        self._db.executemany(_UPSERT, kept)
        self._db.executemany("DELETE FROM records WHERE kind = ? AND key = ?", deleted)

    def _check(self) -> tuple[str, int]:
        """The store's identity and its count of commits. An empty one is set up, and an older upgraded."""
        db = self._db
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if cause := refusal(version):
            raise self._error(cause)
        text = self._tally.read(64).strip()
        tally = int(text) if text.isdigit() else 0
        if version == 0:
            if db.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise self._error(f"{DATABASE} is another program's database; use another folder")
            if tally:
                raise self._damaged(f"{DATABASE} is empty or was deleted")
            for statement in _SCHEMA:
                db.execute(statement)
            db.execute("INSERT INTO store VALUES (?, 0)", (uuid.uuid4().hex,))
        (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise self._damaged(" ".join(verdict.split()))
        identity, commits = db.execute("SELECT identity, commits FROM store").fetchone() or (None, None)
        if not isinstance(identity, str) or not isinstance(commits, int):
            raise self._damaged("its identity is missing")
        if commits < tally:
            raise self._damaged(
                f"it holds {commits} of {tally} commits, so {DATABASE}-wal is truncated or was deleted"
            )
        if 0 < version < FORMAT_VERSION:
            self._apply(upgrade(version, self.load, self._error))
            db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        return identity, commits

    def _verified(self, kind: str, key: str, body: object, checksum: object) -> bytes:
        if not isinstance(body, bytes) or zlib.crc32(body) != checksum:
            raise self._damaged(f"{kind} {key!r} does not match its checksum")
        return body

    @contextmanager
    def _explained(self) -> Iterator[None]:
        full = "the disk is full; free some space and start again, and all that was committed resumes"
        try:
            yield
        except FileExistsError:
            raise self._error("it is a file; name a folder") from None
        except OSError as error:
            no_room = error.errno in (errno.ENOSPC, errno.EDQUOT)
            raise self._error(full if no_room else f"{error.strerror}; name a writable folder") from None
        except UnicodeDecodeError:
            raise self._damaged("it holds unreadable text") from None
        except sqlite3.Error as error:
            match getattr(error, "sqlite_errorcode", 0) & 0xFF:
                case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
                    cause = "it is in use by another host; stop that one, or give each host its own folder"
                case sqlite3.SQLITE_FULL:
                    cause = full
                case sqlite3.SQLITE_IOERR:
                    cause = f"{error}; see whether the disk is full, over its quota or failing"
                case sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_READONLY | sqlite3.SQLITE_PERM:
                    cause = f"{error}; see that this user may write there and that the disk is not full"
                case _:
                    raise self._damaged(str(error)) from None
            raise self._error(cause) from None

    def _damaged(self, cause: str) -> StoreError:
        return self._error(f"it is damaged: {cause}; empty the plant, then start with a new folder")

    def _error(self, cause: str) -> StoreError:
        return StoreError(f"state {self._folder}: {cause}")
