"""Where products physically are, and what simulated equipment objects to."""

from collections.abc import Iterable

from bus.messages import Command
from plant_sim.process_rules import ProcessRules, steps_after_work
from plant_sim.traffic_rules import TrafficRules
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder
from pta_mpc.model.steps import Steps


class Floor:
    def __init__(self, layout: Layout, orders: Iterable[WorkOrder]) -> None:
        """The order of steps is checked for the products in `orders` only."""
        self.rules = TrafficRules(layout)
        self.holders = self.rules.holders
        self._process = ProcessRules(layout)
        self.moves = 0
        self._layout, self._stations = layout, layout.station
        self._at: dict[str, str] = {}
        self._busy: set[str] = set()
        self._cancelled: set[str] = set()
        self._steps_left = {order.id: order.steps for order in orders}

    def objection(self, station: str, command: Command, unseen_arrival: bool) -> str | None:
        """`unseen_arrival`: products may come here from equipment that is not simulated."""
        product, action = command.product, command.action
        if product in self._busy:
            return "its last command is still open"
        if (self._process.judges_all or command.carrier) and (
            cause := self._process.breach(station, command)
        ):
            return cause
        if action == "load":
            if product in self._at:
                return f"it is already at {self._at[product]}"
            return self.rules.breach(station, command, self._steps_left.get(product))
        if self._at.get(product) != station and not unseen_arrival:
            return "it is not there"
        if action == "move" and (station, command.to) not in self._layout.link:
            return "there is no such link"
        if action != "process":
            steps = None if product in self._cancelled else self._steps_after(product, station)
            return self.rules.breach(station, command, steps)
        if not (operations := command.operations):
            return None
        here, steps = self._stations[station], self._steps_left.get(product)
        if command.duration is None and not set(operations) <= set(here.operations):
            return "the station does not offer that"
        if steps is not None and operations != here.operations_for(here.next_work(steps)):
            return f"that is out of order: its next steps are {', '.join(map(str, steps)) or 'none'}"
        return None

    def expect(self, order: WorkOrder) -> None:
        """Check the order of steps for this product too."""
        self._steps_left[order.id] = order.steps

    def cancel(self, product: str) -> None:
        """An operator has given the order up, so the product may be taken out where it stands."""
        if product in self._steps_left:
            self._cancelled.add(product)

    def relocate(self, product: str, station: str | None) -> None:
        """Somebody has put the product there by hand, or taken it out."""
        self.rules.relocate(product, station)
        self._process.forget(product)
        self._busy.discard(product)
        self._at.pop(product, None)
        self._steps_left.pop(product, None)
        if station:
            self._at[product] = station

    def forget(self, product: str, station: str) -> None:
        """The product has gone to a station whose commands are not seen."""
        self.rules.forget(product, station)
        self._process.forget(product)

    def begin(self, station: str, command: Command) -> None:
        self._busy.add(command.product)
        self.rules.begin(station, command)
        if self._process.judges_all or command.carrier:
            self._process.begin(station, command)

    def end(self, station: str, command: Command, done: bool, verdict: str | None = None) -> None:
        product, action = command.product, command.action
        self._busy.discard(product)
        self.rules.end(station, command, done)
        if self._process.judges_all or command.carrier:
            self._process.end(station, command, done)
        if not done:
            return
        if verdict:
            self.rules.disturb(station, False)
        if action == "process":
            if (steps := self._steps_left.pop(product, None)) is not None:
                after = steps_after_work(self._stations[station], steps, verdict)
                if after is not None:
                    self._steps_left[product] = after
            return
        if action != "load":
            self._at.pop(product, None)
            if (steps := self._steps_after(product, station)) is not None:
                self._steps_left[product] = steps
        if action != "unload":
            self._at[product] = command.to or station
        self.moves += action == "move"

    def _steps_after(self, product: str, station: str) -> Steps | None:
        steps = self._steps_left.get(product)
        return steps and steps[self._stations[station].steps_done(steps, 0) :]
