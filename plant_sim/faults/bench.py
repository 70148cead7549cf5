"""A test bench around a controller: equipment that judges every command, and a source of orders."""

import json
from collections.abc import Callable, Iterable
from functools import partial
from itertools import count, islice
from typing import Literal

from bus.clock import Clock
from bus.messages import Cancel, Command, Locate, Outcome, Reply, Request, Result, Submit
from bus.topics import Topics
from bus.transport import Bus, BusError, Message, Session
from plant_sim.faults.ledger import Ledger
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder
from pta_mpc.model.steps import Step

REPEAT_AFTER = 1.0
REPEATED_AT_ONCE = 200
CRATE = "crate"
LATE = 5.0
"""Seconds by which a late command is late."""

Mishap = Literal["ignored", "unanswered", "late", "misreported"]
"""A command is never begun; done without a word; begun late; or reported failed and at once done."""


class Bench:
    """It acts once per command id and repeats requests until they are answered, as the protocol asks."""

    def __init__(self, layout: Layout, bus: Bus, clock: Clock, topics: Topics, ledger: Ledger) -> None:
        self.ledger = ledger
        self.down: set[str] = set()
        self.unanswered: dict[str, tuple[str, Request]] = {}
        self.refusals: list[str] = []
        self.fumbles: Callable[[], bool] = lambda: False
        """Asked for each command: whether it fails for no reason."""
        self.rejects: Callable[[], bool] = lambda: False
        """Asked for each step that has verdicts: whether it gets the verdict `reject`."""
        self.garbles: Callable[[], bool] = lambda: False
        """Asked for each verdict: whether it is reported in a word that nobody knows."""
        self.on_result: Callable[[str, Command, Result], None] = lambda station, command, result: None
        self.on_begin: Callable[[str, Command], None] = lambda station, command: None
        self.mishaps: list[Mishap] = []
        """What befalls the next commands on the native topics."""
        self.unanswerable: dict[tuple[str, int], str] = {}
        """The commands that will never be answered, with their products, until an operator has looked."""
        self.misreported: set[str] = set()
        """The products that the controller was misled about, until an operator has looked."""
        self.words = {"up": "up", "down": "down"}
        """What the equipment calls its states."""
        self.tells_holds = False
        self.crate: str | None = None
        """The station that holds something which the controller has not put there."""
        self.reporters: dict[str, Callable[[], None]] = {}
        """For the stations that report in another way."""
        self._layout = layout
        self._clock = clock
        self._topics = topics
        self._results: dict[tuple[str, int], Result | None] = {}
        self._types: dict[str, str] = {}
        self._ignored: set[tuple[str, int]] = set()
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

    def locate(self, product: str, at: str | None, processed: bool, verdict: str | None = None) -> None:
        self.unanswerable = {key: each for key, each in self.unanswerable.items() if each != product}
        self.misreported.discard(product)
        self._request(
            self._topics.locate,
            Locate(id=product, at=at, removed=not at, processed=processed, verdict=verdict),
        )

    def set_crate(self, station: str | None) -> None:
        before, self.crate = self.crate, station
        for changed in filter(None, (before, station)):
            self._report(changed)

    def perform(
        self, station: str, command: Command, answer: Callable[[Result], None], late: float = 0
    ) -> None:
        self.ledger.commanded(station, command)
        self.on_begin(station, command)
        here, duration = self._layout.station[station], 0.0
        if command.action == "process":
            duration = command.work_time(here)
            if command.type and here.is_work(command.operations):
                duration += here.setup_time(self._types.get(station), command.type)
                self._types[station] = command.type
        if command.to and (link := self._layout.link.get((station, command.to))):
            duration = link.duration
        if duration + late:
            self._clock.call_later(duration + late, partial(self._finish, station, command, answer))
        else:
            self._finish(station, command, answer)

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
        if station in self.reporters:
            self.reporters[station]()
            return
        status: dict[str, object] = {
            "state": self.words["down" if station in self.down else "up"],
            "simulated": True,
        }
        if self.tells_holds:
            products = [product for product, item in self.ledger.items.items() if item.at == station]
            status["holds"] = products + [CRATE] * (station == self.crate)
        self.connection.publish(
            self._topics.equipment_status(station), json.dumps(status).encode(), retain=True
        )

    def _obey(self, station: str, command: Command) -> None:
        key = station, command.id
        if key in self._results:
            if key not in self._ignored:
                self.ledger.commanded(station, command)
            if result := self._results[key]:
                self.connection.publish(self._topics.result(station), result.encode())
            return
        self._results[key] = None
        mishap = self.mishaps.pop() if self.mishaps else None

        def answer(result: Result) -> None:
            if mishap == "unanswered":
                return
            self._results[key] = result
            if mishap == "misreported" and result.outcome == "done":
                self.misreported.add(command.product)
                self.connection.publish(
                    self._topics.result(station), Result(id=result.id, outcome="failed").encode()
                )
            self.connection.publish(self._topics.result(station), result.encode())

        if mishap in ("ignored", "unanswered"):
            self.unanswerable[key] = command.product
        if mishap == "ignored":
            self._ignored.add(key)
        else:
            self.perform(station, command, answer, LATE if mishap == "late" else 0)

    def _is_judged(self, station: str, command: Command) -> bool:
        if command.action != "process" or station in self.reporters:
            return False
        work = self._layout.station[station].next_work(self.ledger.items[command.product].steps)
        return any(isinstance(step, Step) and step.verdicts for step in work)

    def _finish(self, station: str, command: Command, answer: Callable[[Result], None]) -> None:
        layout, target = self._layout, command.to or station
        resources = (
            *layout.resources_at.get(station, ()),
            *layout.resources_at.get(target, ()),
            *layout.resources_on.get((station, target), ()),
        )
        broken = not self.down.isdisjoint((station, target, *(resource.id for resource in resources)))
        outcome: Outcome = "failed" if broken or self.fumbles() else "done"
        rejected = outcome == "done" and self._is_judged(station, command) and self.rejects()
        result = Result(id=command.id, outcome=outcome, verdict="reject" if rejected else None)
        self.ledger.answered(station, result)
        answer(result.model_copy(update={"verdict": "?"}) if rejected and self.garbles() else result)
        for changed in dict.fromkeys((station, target)) if self.tells_holds else ():
            self._report(changed)
        self.on_result(station, command, result)
