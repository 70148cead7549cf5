"""Where products physically are, and what simulated equipment objects to."""

from collections import defaultdict
from collections.abc import Iterable

from bus.messages import Command
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder


class Floor:
    def __init__(self, layout: Layout, orders: Iterable[WorkOrder]) -> None:
        """The order of steps is checked for the products in `orders` only."""
        self.holders: defaultdict[str, set[str]] = defaultdict(set)
        """The products in each station, or on their way into it."""
        self.moves = 0
        self.worked: defaultdict[str, float] = defaultdict(float)
        """Seconds of processing, by station."""
        self._layout = layout
        self._at: dict[str, str] = {}
        self._busy: set[str] = set()
        self._steps_left = {order.id: order.steps for order in orders}

    def objection(self, station: str, command: Command, unseen_arrival: bool) -> str | None:
        """`unseen_arrival`: products may come here from equipment that is not simulated."""
        product = command.product
        if product in self._busy:
            return "its last command is still open"
        if command.action == "load":
            return (
                f"it is already at {self._at[product]}" if product in self._at else self._collision(station)
            )
        if self._at.get(product) != station and not unseen_arrival:
            return "it is not there"
        if command.action == "move":
            linked = (station, command.to) in self._layout.link
            return self._collision(command.to or "") if linked else "there is no such link"
        operations, steps = command.operations or (), self._steps_left.get(product)
        if not set(operations) <= set(self._layout.station[station].operations):
            return "the station does not offer that"
        if operations and steps is not None:
            here = self._layout.station[station]
            if operations != tuple(
                step for step in steps[: here.steps_done(steps, 0)] if step in here.operations
            ):
                return f"that is out of order: its next steps are {', '.join(steps) or 'none'}"
        return None

    def relocate(self, product: str, station: str | None) -> None:
        """Somebody has put the product there by hand, or taken it out."""
        for held in self.holders.values():
            held.discard(product)
        self._busy.discard(product)
        self._at.pop(product, None)
        self._steps_left.pop(product, None)
        if station:
            self._at[product] = station
            self.holders[station].add(product)

    def begin(self, station: str, command: Command) -> None:
        self._busy.add(command.product)
        self.holders[command.to or station].add(command.product)

    def end(self, station: str, command: Command, done: bool) -> None:
        product, here = command.product, self._layout.station[station]
        self._busy.discard(product)
        if not done:
            if command.action in ("load", "move"):
                self.holders[command.to or station].discard(product)
            return
        if command.action in ("move", "unload"):
            self.holders[station].discard(product)
            self._at.pop(product, None)
            if steps := self._steps_left.get(product):
                self._steps_left[product] = steps[here.steps_done(steps, 0) :]
        if command.action in ("load", "move"):
            self._at[product] = command.to or station
        self.moves += command.action == "move"

    def _collision(self, station: str) -> str | None:
        if len(self.holders[station]) < self._layout.station[station].slots:
            return None
        return f"that is a collision: {station} is full with {', '.join(sorted(self.holders[station]))}"
