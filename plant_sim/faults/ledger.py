"""The equipment's account of a run. It is kept from commands and results alone, and trusts no agent."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from bus.messages import Command, ProductStatus, Result
from plant_sim.process_rules import ProcessRules, steps_after_work
from plant_sim.traffic_rules import TrafficRules
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder
from pta_mpc.model.steps import Steps


class Violation(AssertionError):
    """The controller has broken a promise."""


@dataclass
class Item:
    """A physical product."""

    order: WorkOrder
    steps: Steps
    """Those that are still to do."""
    at: str | None = None
    path: list[str] = field(default_factory=list)
    processed: bool = False
    verdicts: dict[Steps, str | None] = field(default_factory=dict)
    """On the work that has been done at `at`, each by the steps that were to do before it."""
    scrapped: bool = False
    open: Command | None = None
    cancelled: bool = False
    unloaded: bool = False


def _raise(cause: str) -> None:
    raise Violation(cause)


class Ledger:
    """Tell it each command as equipment receives it, and each result as equipment gives it."""

    def __init__(self, layout: Layout, violated: Callable[[str], None] = _raise) -> None:
        self.items: dict[str, Item] = {}
        self.rules = TrafficRules(layout)
        self.holders = self.rules.holders
        self.moves = 0
        self.repeats = 0
        self._layout = layout
        self._process = ProcessRules(layout)
        self._violated = violated
        self._commands: dict[tuple[str, int], Command] = {}
        self._open: set[tuple[str, int]] = set()

    def expect(self, orders: Iterable[WorkOrder]) -> None:
        for order in orders:
            self.items.setdefault(order.id, Item(order, order.steps))

    def commanded(self, station: str, command: Command) -> None:
        if earlier := self._commands.get((station, command.id)):
            self.repeats += 1
            if earlier != command:
                self._violated(f"{station} got the id {command.id} for {_told(earlier)} and {_told(command)}")
            return
        self._commands[station, command.id] = command
        if objection := self._objection(station, command):
            self._violated(f"{station} was told to {_told(command)}, but {objection}")
            return
        self._open.add((station, command.id))
        self.items[command.product].open = command
        self.rules.begin(station, command)
        self._process.begin(station, self._in_full(station, command))

    def answered(self, station: str, result: Result) -> None:
        if (station, result.id) not in self._open:
            return
        self._open.remove((station, result.id))
        command = self._commands[station, result.id]
        item = self.items[command.product]
        item.open = None
        target = command.to or station
        self.rules.end(station, command, result.outcome == "done")
        self._process.end(station, self._in_full(station, command), result.outcome == "done")
        if result.outcome != "done":
            return
        if command.action == "process":
            here, item.verdicts[item.steps] = self._layout.station[station], result.verdict
            steps = steps_after_work(here, item.steps, result.verdict)
            item.steps, item.scrapped = steps or (), item.scrapped or steps is None
            item.processed = not here.next_work(item.steps)
            if result.verdict:
                self.rules.disturb(station, False)
        else:
            if item.at is not None:
                item.steps = self._steps_after_stay(item, station)
            if command.action == "unload":
                item.at, item.unloaded = None, True
            else:
                self.moves += command.action == "move"
                item.at, item.processed, item.verdicts = target, False, {}
                item.path.append(target)

    def reported(self, status: ProductStatus) -> None:
        """A status may lag behind the plant, but must never be ahead of it or beside it."""
        item = self.items[status.id]
        if list(status.path) != item.path[: len(status.path)]:
            self._violated(f"{status.id} reports the path {list(status.path)}, but went {item.path}")
        elif status.status == "delivered" and not (item.unloaded and list(status.path) == item.path):
            self._violated(f"{status.id} reports delivery, but is at {item.at} after {item.path}")
        elif status.status in ("delivered", "scrapped") and item.scrapped != (status.status == "scrapped"):
            self._violated(f"{status.id} reports that it is {status.status}, against its verdicts")

    def unfinished(self) -> list[str]:
        """The products that are inside the plant, or were ordered and have not come through it."""
        return [
            product
            for product, item in self.items.items()
            if not item.unloaded and not (item.cancelled and item.at is None and item.open is None)
        ]

    def _objection(self, station: str, command: Command) -> str | None:
        item = self.items.get(command.product)
        if item is None:
            return "nobody ordered it"
        if item.open:
            return f"the command to {_told(item.open)} is still open"
        if cause := self._process.breach(station, self._in_full(station, command)):
            return cause
        if command.action == "load":
            if item.path:
                return "it was loaded before"
            if station != item.order.start:
                return "that is not its start"
            return self.rules.breach(station, command, item.order.steps)
        if item.at != station:
            return f"it is at {item.at}" if item.at else "it is not in the plant"
        if command.action == "process" and item.processed:
            return "that was done before"
        if command.action == "process":
            due = self._in_full(station, command).operations
            return None if command.operations in (None, due) else f"its work there is {due}"
        steps = None if item.cancelled or item.scrapped else self._steps_after_stay(item, station)
        if command.action == "unload" and item.scrapped and not item.cancelled:
            return None if station == self._layout.scrap else "it is to be scrapped"
        if command.action == "unload":
            return "its steps are not done" if steps else self.rules.breach(station, command, steps)
        if command.to is None or (station, command.to) not in self._layout.link:
            return "there is no such link"
        if self._is_due_a_stay(item, station):
            return "its stay is not over"
        return self.rules.breach(station, command, steps)

    def _is_due_a_stay(self, item: Item, at: str) -> bool:
        station = self._layout.station[at]
        return not item.processed and bool(
            station.visit_time(item.steps) or station.operations_for(item.steps)
        )

    def _steps_after_stay(self, item: Item, at: str) -> Steps:
        done = 0 if self._is_due_a_stay(item, at) else self._layout.station[at].steps_done(item.steps, 0)
        return item.steps[done:]

    def _in_full(self, at: str, command: Command) -> Command:
        """With the carrier, the type and the operations from its order. A PLC is not always told them."""
        item, station = self.items[command.product], self._layout.station[at]
        operations = station.operations_for(station.next_work(item.steps))
        told = {"carrier": item.order.carrier, "type": item.order.type, "operations": operations}
        return command.model_copy(update=told)


def _told(command: Command) -> str:
    return f"{command.action} {command.product}" + (f" to {command.to}" if command.to else "")
