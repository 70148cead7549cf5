"""What every store offers: records by kind and key, changed only in atomic commits."""

import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

from pta_mpc.model.errors import InputError

Changes = Mapping[tuple[str, str], bytes | None]


class StoreError(InputError):
    """The state cannot be read or written, so the host must stop."""


class StoreAway(StoreError):
    """The state is out of this host's reach for now, so it must stop until it has read the state afresh."""


class LoginRefused(StoreAway):
    """The database is there, and does not let this user in."""


class Snapshot(NamedTuple):
    """A whole state as of one commit."""

    identity: str
    version: int
    commits: int
    records: Iterable[tuple[str, str, bytes]]
    """Kind, key and body, oldest first. They are read as they are asked for, and only once."""


class Store(Protocol):
    identity: str
    """Random, and made once per store."""

    def load(self, kind: str) -> dict[str, bytes]:
        """All records of one kind by key, oldest first."""

    def fetch(self, kind: str, key: str) -> bytes | None: ...

    def commit(self, changes: Changes) -> None:
        """Apply all changes or none. None deletes a record."""

    def close(self) -> None: ...


class MemoryStore:
    """For virtual time. Hand the same one to the next host to model a restart."""

    def __init__(self) -> None:
        self.identity = uuid.uuid4().hex
        self._records: defaultdict[str, dict[str, bytes]] = defaultdict(dict)

    def load(self, kind: str) -> dict[str, bytes]:
        return dict(self._records[kind])

    def fetch(self, kind: str, key: str) -> bytes | None:
        return self._records[kind].get(key)

    def commit(self, changes: Changes) -> None:
        for (kind, key), body in changes.items():
            if body is None:
                self._records[kind].pop(key, None)
            else:
                self._records[kind][key] = body

    def close(self) -> None:
        """The records stay, for the next host."""
