"""Reading and writing a whole state: in a folder, in PostgreSQL, or in a backup, which is one SQLite file."""

import os
import shutil
import sqlite3
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from tempfile import mkdtemp

from agents.store.address import Database
from agents.store.records import Snapshot
from agents.store.sqlite import DATABASE, TALLY, SqliteFiles


def read_state(
    place: Path | Database, plant: str | None = None, shard: int | None = None, *, alone: bool = False
) -> AbstractContextManager[Snapshot]:
    """`plant` and `shard` choose among a database's states. `alone` refuses a state that is in use."""
    if isinstance(place, Path):
        return _read_files(place, alone)
    from agents.store.postgres_backup import read_database

    return read_database(place, plant, shard, alone)


def write_state(place: Path | Database, snapshot: Snapshot, replace: bool) -> Path | None:
    """All or nothing. Returns the folder to which the files that were replaced have gone."""
    if isinstance(place, Path):
        return _write_folder(place, snapshot, replace)
    from agents.store.postgres_backup import write_database

    write_database(place, snapshot, replace)
    return None


def write_backup(file: Path, snapshot: Snapshot, replace: bool) -> None:
    files = SqliteFiles(file)
    with files.explained():
        if file.is_dir() or (file.name == DATABASE and (file.parent / TALLY).exists()):
            raise files.error("a backup is one file of its own; name a new one")
        if file.exists() and not replace:
            raise files.error("it exists; name a new file, or add --replace")
        file.parent.mkdir(parents=True, exist_ok=True)
        with _draft(files, file.parent, snapshot) as draft:
            draft.replace(file)


@contextmanager
def _read_files(place: Path, alone: bool) -> Iterator[Snapshot]:
    files = SqliteFiles(place)

    def records() -> Iterator[tuple[str, str, bytes]]:
        with files.explained():
            for kind, key, *stored in db.execute(
                "SELECT kind, key, body, checksum FROM records ORDER BY rowid"
            ):
                yield kind, key, files.verified(kind, key, *stored)

    with ExitStack() as opened:
        with files.explained():
            file = place / DATABASE if place.is_dir() else place
            if not file.is_file():
                raise files.error(
                    f"there is no {DATABASE} in it" if place.is_dir() else "no such file or folder"
                )
            if alone and place.is_dir():
                opened.enter_context(files.locked())
            # Before the snapshot, so that it is not ahead of it.
            tally = files.tally()
            db = opened.enter_context(files.connect(file, "ro"))
            db.execute("BEGIN")
            if (found := files.check(db, tally)) is None:
                raise files.error("it is empty")
        yield Snapshot(*found, records())


def _write_folder(folder: Path, snapshot: Snapshot, replace: bool) -> Path | None:
    files, aside = SqliteFiles(folder), None
    with files.explained(), files.locked():
        old = [file for end in ("", "-wal", "-shm") if (file := folder / (DATABASE + end)).exists()]
        if old and not replace:
            raise files.error("it holds a state; name a new folder, or add --replace")
        if old:
            _refuse_if_open(files)
        with _draft(files, folder, snapshot) as draft:
            if old:
                aside = Path(mkdtemp(prefix=time.strftime("replaced-%Y%m%d-%H%M%S-"), dir=folder))
                if (folder / TALLY).exists():
                    shutil.copy(folder / TALLY, aside)
                for file in old:
                    file.replace(aside / file.name)
            draft.replace(folder / DATABASE)
            # Last, so that a restore that is cut short leaves a damaged state, and never an empty one.
            (folder / TALLY).unlink(missing_ok=True)
    return aside


def _refuse_if_open(files: SqliteFiles) -> None:
    """A host of the first release locks the database itself. Any other fault is a reason to restore."""
    try:
        with files.connect(files.place / DATABASE, "ro") as db:
            db.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
            raise


@contextmanager
def _draft(files: SqliteFiles, folder: Path, snapshot: Snapshot) -> Iterator[Path]:
    """The snapshot as a file on disk, to be renamed within `folder`."""
    draft = folder / f".branchline-{uuid.uuid4().hex}"
    try:
        with files.connect(draft) as db:
            db.execute("PRAGMA journal_mode = MEMORY")
            db.execute("PRAGMA fullfsync = ON")
            db.execute("BEGIN")
            files.create(db, snapshot.identity, snapshot.version, snapshot.commits)
            rows = ((kind, key, body, zlib.crc32(body)) for kind, key, body in snapshot.records)
            db.executemany("INSERT INTO records VALUES (?, ?, ?, ?)", rows)
            db.execute("COMMIT")
        yield draft
    finally:
        draft.unlink(missing_ok=True)
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
