"""A station with set-ups and several slots works on one type at a time.

Work of another type waits in its slot. Types take turns in the order in which they began to wait, and all
that wait of one type start together. While another type waits, more can join only until the set-up is
over, so none starves. A turn waits only for work that has begun, and never for a move, so it cannot
deadlock.
"""

from collections.abc import Callable

from agents.messages import Do
from pta_mpc.model.station import Station


class SetUps:
    def __init__(self, station: Station, now: Callable[[], float]) -> None:
        self._station, self._now = station, now
        self._type: str | None = None
        self._set_up_at = 0.0
        self._working: dict[str, dict[str, Do | None]] = {}
        self._waiting: dict[str, dict[str, Do | None]] = {}

    def note(self, product: str, before: str | None, type: str | None, deferred: Do | None) -> None:
        """The product's work, which was of the type `before`, is `deferred`, is under way, or has ended."""
        for by_type in (self._working, self._waiting):
            if before in by_type:
                by_type[before].pop(product, None)
                if not by_type[before]:
                    del by_type[before]
        if type:
            (self._waiting if deferred else self._working).setdefault(type, {})[product] = deferred

    def due(self) -> list[Do]:
        """The work whose turn has come."""
        joins = self._type in self._waiting and self._now() < self._set_up_at
        type = self._type if joins else next(iter(self._waiting), None)
        if type is None or self._working.keys() - {type}:
            return []
        if type != self._type:
            self._type, self._set_up_at = type, self._now() + self._station.setup_time(self._type, type)
        return list(filter(None, self._waiting[type].values()))
