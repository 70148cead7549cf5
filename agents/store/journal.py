"""Group commit: nothing is sent until all that was saved before it is on disk."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from agents.store.records import Store, StoreError

Record = TypeVar("Record")
"""A pydantic model or, where many are made or changed, a data class. Both are checked when they are read."""

_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


class Aliased(BaseModel):
    """A record whose fields have other names, their aliases, in the state's format."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)


def record_key(owner: str, product: str) -> str:
    """The key of what a station or a zone has on record about a product."""
    # Names hold no control characters.
    return f"{owner}\n{product}"


class Journal:
    def __init__(self, store: Store | None, wake: Callable[[], None]) -> None:
        """`wake` asks for `commit` to be called soon. Without a store nothing is kept."""
        self._store = store
        self.durable = store is not None
        self.wake = wake
        self.due = False
        """Set by the host while a commit is sure to come, so that there is no need to `wake` it."""
        self.chores: list[Callable[[], object]] = []
        """For after a turn's messages have gone out, such as lines for the log."""
        self._changes: dict[tuple[str, str], object] = {}
        self._held: list[Callable[[], object]] = []

    def save(self, kind: str, key: str, record: object) -> None:
        """Write `record` as it stands at the next commit; None deletes it."""
        if self._store is not None:
            self._changes[kind, key] = record
            if not self.due:
                self.wake()

    def after_commit(self, effect: Callable[[], object]) -> None:
        self._held.append(effect)
        if not self.due:
            self.wake()

    def commit(self) -> bool:
        """Whether its effects have left something for the next."""
        if self._changes and self._store is not None:
            self._store.commit(
                {
                    key: None if record is None else _adapter(type(record)).serializer.to_json(record)
                    for key, record in self._changes.items()
                }
            )
            self._changes.clear()
        # An effect may bring further ones, which need not wait unless it has saved something.
        while self._held and not self._changes:
            held, self._held = self._held, []
            for effect in held:
                effect()
        return bool(self._changes)

    def load_json(self, kind: str) -> dict[str, bytes]:
        return {} if self._store is None else self._store.load(kind)

    def load(self, kind: str, model: type[Record]) -> dict[str, Record]:
        return {key: _parse(kind, key, body, model) for key, body in self.load_json(kind).items()}

    def fetch(self, kind: str, key: str, model: type[Record]) -> Record | None:
        if (kind, key) in self._changes:
            unwritten = self._changes[kind, key]
            return unwritten if isinstance(unwritten, model) else None
        body = None if self._store is None else self._store.fetch(kind, key)
        return None if body is None else _parse(kind, key, body, model)


def _parse(kind: str, key: str, body: bytes, model: type[Record]) -> Record:
    try:
        record: Record = _adapter(model).validate_json(body)
    except ValidationError as error:
        cause = error.errors()[0]["msg"]
        raise StoreError(f"the state is damaged: {kind} {key!r}: {cause}; restore it from a backup") from None
    return record
