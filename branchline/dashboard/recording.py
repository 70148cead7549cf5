"""The recording: JSON lines, a header and then one line for each message. It is only ever appended to."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from branchline.files.text import check_writable, decode, read_bytes
from bus.messages import Sparse, Unreadable
from bus.topics import Topics
from bus.transport import Message
from pta_mpc.model.errors import InputError
from pta_mpc.model.values import Amount, Name, Version

log = logging.getLogger("branchline.dashboard")

MAX_BYTES = 256 * 2**20


class Header(Sparse):
    format: Literal["branchline-recording"]
    version: Version
    plant: Name
    started: str = ""


class Entry(Sparse):
    t: Amount
    """Seconds from the start."""
    topic: str | None = None
    """Below the plant's root."""
    payload: str = ""
    retained: bool = False
    stale: str | None = None
    """Without a topic: why what follows is not the plant's present state, or nothing once it is again."""
    cleared: bool = False
    """Without a topic: the products are forgotten, as after a reconnect."""
    acknowledged: tuple[str, ...] = ()
    """Without a topic: the ids of alarms that someone has acknowledged."""
    time: float = 0
    """The plant's clock at an acknowledgement."""


class Recorder:
    """A full disk ends the recording, and nothing else."""

    def __init__(self, path: Path, topics: Topics, now: Callable[[], float]) -> None:
        self._path, self._root, self._now, self._began = path, topics.root, now, now()
        self._size, self._last = 0, 0.0
        check_writable(path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("xb")
        except FileExistsError:
            raise InputError(f"{path}: it exists, and a recording is never overwritten") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        started = datetime.now(UTC).isoformat(timespec="seconds")
        self._write(Header(format="branchline-recording", version=1, plant=topics.plant, started=started))

    def message(self, message: Message) -> None:
        topic = message.topic.removeprefix(self._root)
        if not topic.startswith("replies/"):
            payload = message.payload.decode(errors="replace")
            self._write(Entry(t=self._elapsed(), topic=topic, payload=payload, retained=message.retained))

    def condition(self, stale: str | None, cleared: bool = False) -> None:
        self._write(Entry(t=self._elapsed(), stale=stale, cleared=cleared))

    def acknowledgement(self, ids: list[str], time: float, stale: str | None) -> None:
        self._write(Entry(t=self._elapsed(), acknowledged=tuple(ids), time=time, stale=stale))

    def flush(self) -> None:
        self._attempt(self._file.flush)

    def close(self) -> None:
        self.flush()
        with suppress(OSError):
            self._file.close()

    def _elapsed(self) -> float:
        self._last = max(self._last, round(self._now() - self._began, 4))
        return self._last

    def _write(self, line: Sparse) -> None:
        data = line.encode() + b"\n"
        self._size += len(data)
        self._attempt(lambda: self._file.write(data))

    def _attempt(self, action: Callable[[], object]) -> None:
        if self._file.closed:
            return
        try:
            if self._size > MAX_BYTES:
                raise OSError(0, f"it has reached the limit of {MAX_BYTES // 2**20} MiB")
            action()
        except OSError as error:
            log.error("the recording %s ends here: %s", self._path, error.strerror)
            with suppress(OSError):
                self._file.close()


def read_recording(path: Path) -> tuple[Header, list[Entry]]:
    data = read_bytes(path, MAX_BYTES)
    # A crash may have cut the last line inside a character.
    if b"\0" not in data[:4]:
        data = data.rstrip(bytes(range(128, 256)))
    lines = [
        (number, line)
        for number, line in enumerate(decode(data, path, as_typed=False).split("\n"), 1)
        if line.strip()
    ]
    try:
        header = Header.model_validate(json.loads(lines[0][1]))
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ") if first["loc"] == ("version",) else None
        raise InputError(f"{path}:1: {cause or 'not a recording; make one with --record'}") from None
    except (ValueError, IndexError, RecursionError):
        raise InputError(f"{path}:1: not a recording; make one with --record") from None
    return header, list(_entries(path, lines[1:]))


def _entries(path: Path, lines: list[tuple[int, str]]) -> Iterator[Entry]:
    latest = 0.0
    for number, line in lines:
        try:
            entry = Entry.decode(line.encode(errors="replace"))
        except Unreadable as error:
            if number == lines[-1][0] and "EOF" in str(error):
                log.warning("%s:%d: the last line is cut off, and left out", path, number)
                return
            raise InputError(f"{path}:{number}: {error}") from None
        if entry.t < latest:
            raise InputError(f"{path}:{number}: the time goes back from {latest:g} to {entry.t:g}")
        latest = entry.t
        yield entry
