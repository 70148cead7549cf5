"""The people in a scenario: they place its orders, act as its operators, and watch what comes of it."""

from collections.abc import Callable
from functools import partial

from agents.settings import Settings
from bus.clock import Clock
from bus.messages import Cancel, Maintenance, ProductStatus, Reply, Submit
from bus.requests import Requester
from bus.transport import Message
from plant_sim.equipment import Plant
from plant_sim.report import Report, summarise
from plant_sim.scenario import Event, Scenario
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder
from pta_mpc.model.values import MAX_AMOUNT


def settings_for(scenario: Scenario, prefix: str) -> Settings:
    return Settings(
        prefix=prefix,
        policy=scenario.policy,
        beta=scenario.beta,
        waiting_price=scenario.waiting_price,
        stranding_price=scenario.stranding_price,
        archive_after=MAX_AMOUNT,
        simulated=True,
    )


def refuse_process_events(scenario: Scenario) -> None:
    for number, event in enumerate(scenario.events, 1):
        if event.kill or event.restart:
            raise InputError(
                f"event {number} ({': '.join(event.action)}) needs real processes; add --processes N"
            )


class Operators:
    def __init__(
        self,
        layout: Layout,
        scenario: Scenario,
        seed: int,
        plant: Plant,
        requester: Requester,
        clock: Clock,
    ) -> None:
        self.process_event: Callable[[str, str], None] = lambda action, target: None
        self.on_finished: Callable[[], None] = lambda: None
        """Called once all products have finished or were rejected."""
        self.rejected: dict[str, str] = {}
        self._layout, self._scenario, self._seed = layout, scenario, seed
        self._plant, self._observer, self._requester, self._clock = (
            plant,
            requester.observer,
            requester,
            clock,
        )
        self._orders = scenario.orders(seed)
        self._unfinished = [order.id for _, order in reversed(self._orders)]
        self.statuses: dict[str, ProductStatus] = {}
        """The latest heard; unlike the observer's picture, they outlast a broker's restart."""
        self._observer.listeners.append(self._heard)
        plant.outside_event = self._act

    def begin(self) -> None:
        self._plant.begin()
        start = self._plant.start
        for release, order in self._orders:
            answered = partial(self._answered, order.id)
            self._clock.call_at(start + release, partial(self._send, order, answered))

    def add(self, order: WorkOrder, answered: Callable[[Reply], None]) -> None:
        """Place an order that the scenario lacks. If it is accepted, the run waits for it like any other."""

        def note(reply: Reply) -> None:
            if reply.ok:
                self._unfinished.append(order.id)
            answered(reply)

        self._plant.floor.expect(order.resolved(self._layout))
        self._send(order, note)

    def _send(self, order: WorkOrder, answered: Callable[[Reply], None]) -> None:
        request = Submit(**order.model_dump(), simulated=True)
        self._requester.send(self._observer.topics.submit, request, answered)

    def all_finished(self) -> bool:
        while self._unfinished:
            status = self.statuses.get(self._unfinished[-1])
            if self._unfinished[-1] not in self.rejected and (
                not status or status.finished is None or status.inside
            ):
                return False
            self._unfinished.pop()
        return True

    def awaits_repair(self) -> bool:
        """Whether a product waits for a station that failed at random and will be repaired."""
        under_repair = self._plant.under_repair
        return bool(under_repair) and any(
            status.waiting and not under_repair.isdisjoint(status.waiting.repairs)
            for status in self.statuses.values()
        )

    def report(self, at: float | None = None) -> Report:
        """`at` is the time from its start at which the run is stopped. It counts only if work is left."""
        stopped_at = None if self.all_finished() else at
        products = self.statuses
        # The scenario's come first, and then any that were ordered from outside.
        ids = dict.fromkeys([*(order.id for _, order in self._orders), *products])
        statuses = [products[id] for id in ids if id in products]
        return summarise(
            self._layout, self._scenario, self._seed, statuses, self.rejected, self._plant, stopped_at
        )

    def take(self, status: ProductStatus) -> None:
        self.statuses[status.id] = status
        if self.all_finished():
            self.on_finished()

    def _heard(self, message: Message) -> None:
        match self._observer.topics.split(message.topic):
            case ["products", product, "status"] if message.payload:
                self.take(self._observer.products[product])
            case ["stations", name, "health"] if message.payload:
                # Equipment knows nothing of maintenance.
                maintained = self._observer.health[name].maintenance
                self._plant.log.set_out(name, "maintenance", maintained, self._plant.elapsed())

    def _answered(self, product: str, reply: Reply) -> None:
        if not reply.ok:
            self.rejected[product] = reply.cause or ""
            if self.all_finished():
                self.on_finished()

    def _act(self, event: Event) -> None:
        topics, (action, target) = self._observer.topics, event.action
        if action == "cancel":
            self._requester.send(topics.cancel, Cancel(id=target, simulated=True), lambda reply: None)
        elif action in ("maintain", "reinstate"):
            request = Maintenance(active=action == "maintain", back_in=event.back_in, simulated=True)
            self._requester.send(topics.maintenance(target), request, lambda reply: None)
        else:
            self.process_event(action, target)
