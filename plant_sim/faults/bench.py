"""A test bench around a controller: equipment that judges every command, and a source of orders."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import count, islice

from bus.clock import Clock
from bus.messages import Cancel, Command, EquipmentStatus, Outcome, Reply, Request, Result, Submit
from bus.topics import Topics
from bus.transport import Bus, BusError, Message, Session
from plant_sim.faults.ledger import Ledger
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder

REPEAT_AFTER = 1.0
REPEATED_AT_ONCE = 200


class Bench:
    """It acts once per command id and repeats requests until they are answered, as the protocol asks."""

    def __init__(self, layout: Layout, bus: Bus, clock: Clock, topics: Topics, ledger: Ledger) -> None:
        self.ledger = ledger
        self.down: set[str] = set()
        self.unanswered: dict[str, tuple[str, Request]] = {}
        self.refusals: list[str] = []
        self.fumbles: Callable[[], bool] = lambda: False
        """Asked for each command: whether it fails for no reason."""
        self.on_result: Callable[[str, Command, Result], None] = lambda station, command, result: None
        self._layout = layout
        self._clock = clock
        self._topics = topics
        self._results: dict[tuple[str, int], Result | None] = {}
        self._numbers = count(1)
        session = Session("bench", {topics.command(): 0, topics.reply("bench"): 0})
        self.connection = bus.connect(session, self)
        self._repeat = clock.call_later(REPEAT_AFTER, self._repeat_requests, background=True)

    def submit(self, orders: Iterable[WorkOrder]) -> None:
        for order in orders:
            self.ledger.expect([order])
            self._request(self._topics.submit, Submit(**order.model_dump(exclude_defaults=True)))

    def cancel(self, product: str) -> None:
        self.ledger.items[product].cancelled = True
        self._request(self._topics.cancel, Cancel(id=product))

    def fail(self, station: str) -> None:
        self.down.add(station)
        self.ledger.rules.disturb(station, True)
        self._report(station)

    def repair(self, station: str) -> None:
        self.down.discard(station)
        self.ledger.rules.disturb(station, False)
        self._report(station)

    def report_all(self) -> None:
        for station in (*self._layout.station, *self._layout.resource):
            self._report(station)

    def close(self) -> None:
        self._repeat.cancel()
        self.connection.close()

    def connected(self) -> None:
        self.report_all()

    def disconnected(self) -> None:
        """Work goes on. A result that is lost is given again when its command is repeated."""

    def troubled(self, error: BusError) -> None:
        """Outages are what the bench is for."""

    def received(self, message: Message) -> None:
        match self._topics.split(message.topic):
            case ["equipment", station, "command"]:
                self._obey(station, Command.decode(message.payload))
            case ["replies", _]:
                reply = Reply.decode(message.payload)
                if self.unanswered.pop(reply.request or "", None) and reply.cause:
                    self.refusals.append(reply.cause)

    def _request(self, topic: str, request: Request) -> None:
        request = request.model_copy(update={"reply_to": "bench", "request": str(next(self._numbers))})
        self.unanswered[str(request.request)] = topic, request
        self.connection.publish(topic, request.encode())

    def _repeat_requests(self) -> None:
        for topic, request in islice(self.unanswered.values(), REPEATED_AT_ONCE):
            self.connection.publish(topic, request.encode())
        self._repeat = self._clock.call_later(REPEAT_AFTER, self._repeat_requests, background=True)

    def _report(self, station: str) -> None:
        status = EquipmentStatus(state="down" if station in self.down else "up", simulated=True)
        self.connection.publish(self._topics.equipment_status(station), status.encode(), retain=True)

    def _obey(self, station: str, command: Command) -> None:
        self.ledger.commanded(station, command)
        if (station, command.id) in self._results:
            if result := self._results[station, command.id]:
                self.connection.publish(self._topics.result(station), result.encode())
            return
        self._results[station, command.id] = None
        duration = self._layout.station[station].duration if command.action == "process" else 0
        if command.to and (link := self._layout.link.get((station, command.to))):
            duration = link.duration
        if duration:
            self._clock.call_later(duration, partial(self._finish, station, command))
        else:
            self._finish(station, command)

    def _finish(self, station: str, command: Command) -> None:
        layout, target = self._layout, command.to or station
        resources = (
            *layout.resources_at.get(station, ()),
            *layout.resources_at.get(target, ()),
            *layout.resources_on.get((station, target), ()),
        )
        broken = not self.down.isdisjoint((station, target, *(resource.id for resource in resources)))
        outcome: Outcome = "failed" if broken or self.fumbles() else "done"
        result = self._results[station, command.id] = Result(id=command.id, outcome=outcome)
        self.ledger.answered(station, result)
        self.connection.publish(self._topics.result(station), result.encode())
        self.on_result(station, command, result)
