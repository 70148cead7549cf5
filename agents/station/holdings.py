"""What a station's equipment says that it holds, beside what the controller believes."""

from collections.abc import Callable, Collection, Iterable

from agents.interface import Services
from bus.clock import Timer

LASTING = 5.0
"""Real seconds for which a difference is put down to messages on their way."""
NAMED = 5


class Holdings:
    def __init__(self, services: Services, look_again: Callable[[], None]) -> None:
        self.reported: frozenset[str] | None = None
        """None where the equipment does not tell."""
        self.unexpected: list[str] = []
        """This and the next are the lasting differences."""
        self.missing: list[str] = []
        self._known: frozenset[str] = frozenset()
        """Those that had a slot when they were reported."""
        self._wall = services.wall
        self._look_again = look_again
        self._lasting_from: dict[tuple[str, bool], float] = {}
        self._timer: Timer | None = None

    @property
    def alarm(self) -> str | None:
        parts = (
            self.unexpected and f"its equipment holds {_some(self.unexpected)}, which should not be there",
            self.missing and f"its equipment does not hold {_some(self.missing)}, which should be there",
        )
        return "; ".join(part for part in parts if part) or None

    def report(self, holds: Iterable[str] | None, slots: Collection[str]) -> None:
        self.reported = None if holds is None else frozenset(holds)
        self._known = frozenset(product for product in holds or () if product in slots)

    def count(self, slots: Collection[str]) -> int:
        """The strangers, but for products that have just left: word of that is on its way."""
        return len({*self.strangers(slots)} - self._known.difference(self.unexpected))

    def strangers(self, slots: Collection[str]) -> list[str]:
        """The products that take up room without having a slot."""
        return [product for product in self.reported or () if product not in slots]

    def compare(self, slots: Collection[str], at_rest: Iterable[str]) -> None:
        """`at_rest` are the products that must be in the station now."""
        if self.reported is None and not self._lasting_from:
            return
        now, reported = self._wall.now(), self.reported
        differences = [(product, True) for product in self.strangers(slots)]
        if reported is not None:
            differences += ((product, False) for product in at_rest if product not in reported)
        self._lasting_from = {each: self._lasting_from.get(each, now + LASTING) for each in differences}
        lasting = sorted(each for each, when in self._lasting_from.items() if when <= now)
        self.unexpected = [product for product, there in lasting if there]
        self.missing = [product for product, there in lasting if not there]
        if self._timer:
            self._timer.cancel()
        if ahead := [when for when in self._lasting_from.values() if when > now]:
            self._timer = self._wall.call_at(min(ahead), self._look_again, background=True)


def _some(products: list[str]) -> str:
    more = len(products) - NAMED
    return ", ".join(products[:NAMED]) + (f" and {more} more" if more > 0 else "")
