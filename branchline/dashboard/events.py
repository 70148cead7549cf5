"""The latest events, kept by group so that a flood of one kind pushes out no other."""

from collections import Counter, deque
from collections.abc import Iterable
from itertools import islice
from typing import Literal, Self, get_args

from pydantic import BaseModel

MAX_EVENTS = 1000
"""Of each group."""
LONGEST_TEXT = 600

Group = Literal["failures", "holds", "orders", "routes"]
_GROUPS: dict[str, Group] = {
    **dict.fromkeys(("accepted", "delivered", "cancelled"), "orders"),
    **dict.fromkeys(("rerouted", "shadow"), "routes"),
}


class Event(BaseModel):
    number: int
    """Counts up from 1."""
    time: float
    kind: str
    """As on the events topics, or `maintenance`, `reinstated`, `rejected` or `shadow`."""
    group: Group
    """`failures`: what befalls a station, repairs included. `holds`: what stops a product, or frees it."""
    station: str | None = None
    product: str | None = None
    detail: str = ""


class EventLog:
    def __init__(self) -> None:
        self.kinds: Counter[str] = Counter()
        self._groups: dict[Group, deque[Event]] = {each: deque(maxlen=MAX_EVENTS) for each in get_args(Group)}

    def copy(self) -> Self:
        twin = type(self)()
        twin.kinds = self.kinds.copy()
        twin._groups = {group: events.copy() for group, events in self._groups.items()}
        return twin

    def add(self, time: float, kind: str, detail: str, station: str | None, product: str | None) -> None:
        self.kinds[kind] += 1
        group = _GROUPS.get(kind) or ("failures" if station and not product else "holds")
        self._groups[group].append(
            Event(
                number=self.kinds.total(),
                time=time,
                kind=kind,
                group=group,
                station=station,
                product=product,
                detail=detail[:LONGEST_TEXT],
            )
        )

    def latest(self, limit: int, groups: Iterable[Group] = (), text: str = "") -> list[Event]:
        """Up to `limit` of each group, oldest first. The text is looked for in ids, kind and detail."""
        found: list[Event] = []
        for group in set(groups) or self._groups:
            events = reversed(self._groups[group])
            found += islice((each for each in events if not text or _mentions(each, text.casefold())), limit)
        return sorted(found, key=lambda event: event.number)


def _mentions(event: Event, text: str) -> bool:
    parts = event.station, event.product, event.kind.replace("_", " "), event.kind, event.detail
    return any(text in part.casefold() for part in parts if part)
