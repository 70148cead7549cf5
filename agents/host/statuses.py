"""Products' statuses on their way to the broker. One that another has replaced by then is never sent."""

from collections.abc import Callable

from bus.messages import ProductStatus

LONGEST_HOLD = 0.1
"""Seconds of the plant's time for which a busy host may keep a fleeting status back."""


class Statuses:
    def __init__(self, now: Callable[[], float], publish: Callable[[ProductStatus], None]) -> None:
        self._now, self._publish = now, publish
        self.unsent: dict[str, ProductStatus] = {}
        """The oldest first."""
        self._due: dict[str, None] = {}

    def add(self, status: ProductStatus, fleeting: bool) -> None:
        """A `fleeting` one only says that the product has asked for its next slot or permit."""
        self.unsent.pop(status.id, None)
        self.unsent[status.id] = status
        if not fleeting:
            self._due[status.id] = None

    def send(self, busy: bool) -> None:
        """Call it ahead of a turn's mail: the broker must know of a command before it can take effect.

        While the host is `busy`, the answers to those requests may yet come.
        """
        unsent = self.unsent
        for product in self._due:
            self._publish(unsent.pop(product))
        self._due.clear()
        recent = self._now() - LONGEST_HOLD
        while (oldest := next(iter(unsent.values()), None)) and not (busy and oldest.time > recent):
            self._publish(unsent.pop(oldest.id))
