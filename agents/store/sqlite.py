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
LOCK = "lock"
"""Locked by the host, while the database itself stays open to a backup."""
LOCK_WAIT = 1.0
"""Seconds to wait for a process that is just dying."""

_SCHEMA = (
    "CREATE TABLE store (identity TEXT NOT NULL, commits INTEGER NOT NULL)",
    "CREATE TABLE records (kind TEXT NOT NULL, key TEXT NOT NULL, body BLOB NOT NULL,"
    " checksum INTEGER NOT NULL, UNIQUE (kind, key))",
)
_UPSERT = (
    "INSERT INTO records VALUES (?, ?, ?, ?)"
    " ON CONFLICT (kind, key) DO UPDATE SET body = excluded.body, checksum = excluded.checksum"
)


class SqliteFiles:
    """What a host and the backup both do with a state's files. Every error names the place and the cause."""

    def __init__(self, place: Path) -> None:
        self.place = place

    def connect(self, file: Path, mode: str = "rwc") -> "closing[sqlite3.Connection]":
        address = f"{file.absolute().as_uri()}?mode={mode}"
        return closing(sqlite3.connect(address, uri=True, timeout=LOCK_WAIT, isolation_level=None))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep hosts out of the folder. SQLite's lock works on every system, and ends with the process."""
        self.place.mkdir(parents=True, exist_ok=True)
        with self.connect(self.place / LOCK) as lock:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
            yield

    def tally(self) -> int:
        if not (self.place / TALLY).is_file():
            return 0
        with (self.place / TALLY).open("rb") as file:
            text = file.read(64).strip()
        return int(text) if text.isdigit() else 0

    def create(self, db: sqlite3.Connection, identity: str, version: int, commits: int) -> None:
        for statement in (*_SCHEMA, f"PRAGMA user_version = {version:d}"):
            db.execute(statement)
        db.execute("INSERT INTO store VALUES (?, ?)", (identity, commits))

    def check(self, db: sqlite3.Connection, tally: int) -> tuple[str, int, int] | None:
        """The state's identity, format version and count of commits; None for an empty database."""
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if cause := refusal(version):
            raise self.error(cause)
        if version == 0:
            if db.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise self.error(f"{DATABASE} is another program's database; use another folder")
            if tally:
                raise self.damaged(f"{DATABASE} is empty or was deleted")
            return None
        (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise self.damaged(" ".join(verdict.split()))
        identity, commits = db.execute("SELECT identity, commits FROM store").fetchone() or (None, None)
        if not isinstance(identity, str) or not isinstance(commits, int):
            raise self.damaged("its identity is missing")
        if commits < tally:
            raise self.damaged(
                f"it holds {commits} of {tally} commits, so {DATABASE}-wal is truncated or was deleted"
            )
        return identity, version, commits

    def verified(self, kind: str, key: str, body: object, checksum: object) -> bytes:
        if not isinstance(body, bytes) or zlib.crc32(body) != checksum:
            raise self.damaged(f"{kind} {key!r} does not match its checksum")
        return body

    @contextmanager
    def explained(self) -> Iterator[None]:
        full = "the disk is full; free some space and start again, and all that was committed resumes"
        try:
            yield
        except FileExistsError:
            raise self.error("it is a file; name a folder") from None
        except OSError as error:
            no_room = error.errno in (errno.ENOSPC, errno.EDQUOT)
            raise self.error(full if no_room else f"{error.strerror}; name a writable folder") from None
        except UnicodeDecodeError:
            raise self.damaged("it holds unreadable text") from None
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
                    raise self.damaged(str(error)) from None
            raise self.error(cause) from None

    def damaged(self, cause: str) -> StoreError:
        return self.error(f"it is damaged: {cause}; restore a backup, or start with a new folder")

    def error(self, cause: str) -> StoreError:
        return StoreError(f"state {self.place}: {cause}")


class SqliteStore:
    """A folder that one process uses at a time. A commit is on disk when it returns."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._files = files = SqliteFiles(Path(folder))
        with files.explained(), ExitStack() as opened:
            opened.enter_context(files.locked())
            self._db = db = opened.enter_context(files.connect(files.place / DATABASE))
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA fullfsync = ON")
            # Some systems build SQLite to write zeros over every page that falls free.
            db.execute("PRAGMA secure_delete = FAST")
            db.execute("BEGIN IMMEDIATE")
            if (found := files.check(db, files.tally())) is None:
                files.create(db, *(found := (uuid.uuid4().hex, FORMAT_VERSION, 0)))
            self.identity, version, self._commits = found
            if version < FORMAT_VERSION:
                self._apply(upgrade(version, self.load, files.error))
                db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            (files.place / TALLY).touch()
            self._tally = opened.enter_context((files.place / TALLY).open("r+b", buffering=0))
            db.execute("COMMIT")
            self._opened = opened.pop_all()

    def load(self, kind: str) -> dict[str, bytes]:
        with self._files.explained():
            rows = self._db.execute(
                "SELECT key, body, checksum FROM records WHERE kind = ? ORDER BY rowid", (kind,)
            )
            return {key: self._files.verified(kind, key, body, checksum) for key, body, checksum in rows}

    def fetch(self, kind: str, key: str) -> bytes | None:
        with self._files.explained():
            row = self._db.execute(
                "SELECT body, checksum FROM records WHERE kind = ? AND key = ?", (kind, key)
            ).fetchone()
        return None if row is None else self._files.verified(kind, key, *row)

    def commit(self, changes: Changes) -> None:
        if not changes:
            return
        with self._files.explained():
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                count = "UPDATE store SET commits = commits + 1 WHERE commits = ?"
                if not self._db.execute(count, (self._commits,)).rowcount:
                    raise self._files.error(f"another host has written to it; never delete its file {LOCK!r}")
                self._apply(changes)
            self._commits += 1
            # Not synced: after a power cut it may lag, which is harmless, but it is never ahead.
            self._tally.seek(0)
            self._tally.write(b"%020d\n" % self._commits)

    def close(self) -> None:
        self._opened.close()

    def _apply(self, changes: Changes) -> None:
        kept = [(*name, body, zlib.crc32(body)) for name, body in changes.items() if body is not None]
        deleted = [name for name, body in changes.items() if body is None]
        self._db.executemany(_UPSERT, kept)
        self._db.executemany("DELETE FROM records WHERE kind = ? AND key = ?", deleted)
