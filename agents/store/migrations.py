"""The state's format version, and the steps that bring an older state up to it.

A store runs the steps when a host opens it, in the transaction that also raises the version. So a state
is wholly old or wholly new, and an older release refuses it from then on. A step works on plain JSON,
since the models of today need not read the records of then.
"""

import json
from collections.abc import Callable
from typing import Any

from agents.store.records import Changes, StoreError

FORMAT_VERSION = 2

Load = Callable[[str], dict[str, bytes]]


class Records:
    """The state as a conversion sees it: with the changes of those before it."""

    def __init__(self, load: Load) -> None:
        self.changes: dict[tuple[str, str], bytes | None] = {}
        self._load = load

    def load(self, kind: str) -> dict[str, Any]:
        """All records of one kind by key, oldest first."""
        changed = {key: body for (of, key), body in self.changes.items() if of == kind}
        return {
            key: json.loads(body) for key, body in (self._load(kind) | changed).items() if body is not None
        }

    def save(self, kind: str, key: str, record: Any) -> None:
        """None deletes the record."""
        self.changes[kind, key] = None if record is None else json.dumps(record).encode()


def _book_claims(records: Records) -> None:
    """Claims become itineraries without times. The traffic agent finds their order when it starts."""
    for key, old in records.load("traveller").items():
        holds, claim = old["holds"], old["claim"]
        moving = claim[:1] == holds[-1:]
        source = holds[0] if len(holds) > moving else None
        booking = {
            "zone": old["zone"],
            "source": source,
            "claim": claim,
            "moving": moving,
            "holds": {source: key.partition("\n")[2]} if source else {},
            "stalled": old["stalled"],
        }
        records.save("booking", key, booking)
        records.save("traveller", key, None)


STEPS: dict[int, list[Callable[[Records], None]]] = {
    1: [_book_claims],
}
"""By version: the conversions, in order, that lead to the next version."""


def refusal(version: int) -> str | None:
    """Why this release cannot use a state of that version, if it cannot."""
    if version <= FORMAT_VERSION:
        return None
    return (
        f"it has format version {version}, and this release reads up to version {FORMAT_VERSION}; "
        "run the newer release that wrote it"
    )


def upgrade(version: int, load: Load, error: Callable[[str], StoreError]) -> Changes:
    """What must change in a state of `version`. `error` words a cause for the store at hand."""
    records = Records(load)
    for step in range(version, FORMAT_VERSION):
        for convert in STEPS[step]:
            try:
                convert(records)
            except StoreError:
                raise
            except (ValueError, LookupError, TypeError) as fault:
                raise error(
                    f"it cannot be brought from format version {step} to {step + 1} ({fault!r}), "
                    "and is unchanged; run the release that wrote it"
                ) from fault
    return records.changes
