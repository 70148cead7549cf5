"""A layout's process rules, judged from commands and their outcomes alone, as in `traffic_rules`.

- A carrier bears one product, from the start of its loading to the end of its unloading.
- A batch starts when nobody is on the way in, and all in it have the same operations. Nobody enters until
  they have all left.
- A station with set-ups works on one type at a time.
- A verdict's steps are done next, until the step's tries are used up.
"""

from bus.messages import Command
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station
from pta_mpc.model.steps import Step, Steps


def steps_after_work(station: Station, steps: Steps, verdict: str | None) -> Steps | None:
    """What is left after one `process` command. None: it is to be scrapped, or an operator decides."""
    work = station.next_work(steps)
    rest = steps[len(work) :]
    if verdict is None:
        return rest
    if not work or not isinstance(last := work[-1], Step) or not (known := last.known_verdict(verdict)):
        return None
    rework = last.rework(known)
    return None if rework is None else rework + rest


class ProcessRules:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._borne: dict[str, str] = {}
        """The product on each carrier."""
        self._started: dict[str, dict[str, tuple[str, ...]]] = {
            station.id: {} for station in layout.stations if station.works_in_batches
        }
        """For each batch station, the products whose work has begun, with its operations."""
        self._arriving: dict[str, set[str]] = {station: set() for station in self._started}
        self._types: dict[str, dict[str, str]] = {each.id: {} for each in layout.stations if each.setup}
        """For each station with set-ups, the products that it is working on, with their types."""
        self.judges_all = bool(self._started or self._types)
        """Otherwise only commands with a carrier concern it."""

    def breach(self, station: str, command: Command) -> str | None:
        """The rule that a possible command would break."""
        product, target = command.product, command.to or station
        if command.action == "load" and (other := self._borne.get(command.carrier or "", product)) != product:
            return f"its carrier {command.carrier} still bears {other}"
        if self._sets_type(station, command):
            other, type = next(iter(self._types[station].items()), (product, command.type))
            if type != command.type:
                return f"it cannot be set up for {command.type} while it works on {other}, of type {type}"
        if (started := self._started.get(target)) is None or command.action == "unload":
            return None
        if command.action != "process":
            return f"the batch with {min(started)} has not left {target}" if started else None
        if product in started or not self._layout.station[station].is_work(command.operations):
            return None
        if self._arriving[station]:
            return f"{min(self._arriving[station])} is still on its way into the batch"
        if started and (operations := next(iter(started.values()))) != (command.operations or ()):
            return f"the batch that is under way does {', '.join(operations)}"
        return None

    def begin(self, station: str, command: Command) -> None:
        product, target = command.product, command.to or station
        if command.carrier and command.action == "load":
            self._borne[command.carrier] = product
        if command.type and self._sets_type(station, command):
            self._types[station][product] = command.type
        if target not in self._started:
            return
        if command.action in ("load", "move"):
            self._arriving[target].add(product)
        elif command.action == "process" and self._layout.station[station].is_work(command.operations):
            self._started[station].setdefault(product, command.operations or ())

    def end(self, station: str, command: Command, done: bool) -> None:
        product = command.product
        if command.carrier and command.action == ("unload" if done else "load"):
            self._borne.pop(command.carrier, None)
        self._types.get(station, {}).pop(product, None)
        if self._started:
            self._arriving.get(command.to or station, set()).discard(product)
            if done and command.action != "process":
                self._started.get(station, {}).pop(product, None)

    def forget(self, product: str) -> None:
        """It has been moved by hand, or has gone where its commands are not seen."""
        self._borne = {carrier: each for carrier, each in self._borne.items() if each != product}
        for station, started in self._started.items():
            started.pop(product, None)
            self._arriving[station].discard(product)
        for types in self._types.values():
            types.pop(product, None)

    def _sets_type(self, station: str, command: Command) -> bool:
        is_typed = station in self._types and command.action == "process" and command.type is not None
        return is_typed and self._layout.station[station].is_work(command.operations)
