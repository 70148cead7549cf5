"""Finding the plant again when a host's memory is lost or old.

Three witnesses can know more than a memory: the products' statuses on the broker, the mark that goes to
the broker ahead of every command, and the other hosts' counts of messages. If any does, the memory is old.
It then takes a new name, and all messages to and from it are given up, as they may have been acted on.

Whoever has lost messages puts the books right in the same way, from both sides. Each product says afresh
what it holds (`Keep`), and each host lists what it has booked for the other's products (`Listed`), which
give back what they do not need. A slot is never freed on a guess: a product that may have moved is held,
with a slot in every station that it may be in, until an operator has looked.
"""

import logging
from collections.abc import Mapping
from functools import partial

from agents.host.clock_check import ClockCheck, Step
from agents.host.delivery import Delivery
from agents.host.input_limits import InputLimits
from agents.host.local_agents import LocalAgents
from agents.host.placement import Placement
from agents.interface import Services
from agents.messages import (
    CARRIERS,
    CLOCKS,
    WHOLE_PLANT,
    AgentMessage,
    Contradicted,
    FreeSlot,
    Keep,
    Listed,
    Restated,
    Settle,
    ToProduct,
)
from agents.product import recall
from agents.product.agent import ProductAgent
from agents.product.memory import Doubt, Memory
from agents.product.states import Transitions
from agents.station.command_ids import CommandIds, IdReservation
from bus.messages import Locate, ProductStatus
from pta_mpc.model.errors import LayoutError
from pta_mpc.model.order import check_names

log = logging.getLogger("branchline.host")

_LOST = "the controller has lost its record of it"
_OLD = "the controller's state is older than the plant"


class Recovery:
    def __init__(
        self,
        services: Services,
        placement: Placement,
        agents: LocalAgents,
        delivery: Delivery,
        ids: CommandIds,
        clock_check: ClockCheck,
        limits: InputLimits,
        durable: bool,
    ) -> None:
        self.done = False
        """Until then no agent decides, so that the memory is compared as it was stored."""
        self._services = services
        self._placement = placement
        self._agents, self._intake = agents, agents.intake
        self._delivery = delivery
        self._ids = ids
        self._clock_check = clock_check
        self._limits = limits
        self._durable = durable
        self._outdated = False
        self._dismissed: set[str] = set()
        """Products that the broker showed, and that are known not to be in the plant."""

    def begin(self, statuses: Mapping[str, ProductStatus], mark: IdReservation | None) -> None:
        """Compare the memory with the broker's picture, once, before the host does anything."""
        products, shard = self._intake.products, self._services.settings.shard
        latest = max((recall.latest_time(agent.memory) for agent in products.values()), default=0)
        step = self._clock_check.begin(latest)
        if step:
            self._allow_for(step)
        self._intake.archive.begin(step.seconds if step and step.certain else 0)
        own = {id: status for id, status in statuses.items() if self._placement.product(id) == shard}
        real = {id: status for id, status in own.items() if not status.simulated}
        missed_commands = mark is not None and self._ids.start_above(mark)
        behind = any(
            id in products and products[id].memory.version < each.version for id, each in real.items()
        )
        old = self._outdated or missed_commands or behind
        stored = set(products)
        if old:
            self._start_over(real, self._services.settings.empty)
        for id, status in own.items():
            if id not in stored:
                self._take_unknown(status, old)
            else:
                products[id].memory.version = max(products[id].memory.version, status.version)
        self._keep_room_for_others(statuses)
        if self._delivery.pending(shard):
            self._delivery.await_restated(shard)
            self._delivery.send(shard, Restated())
        self._intake.begin()
        self.done = True
        self._services.journal.wake()
        self._tell()

    def outdated(self) -> None:
        """Another host has had more from this memory than it knows of."""
        if self.done:
            self._start_over({}, empty=False)
            self._tell()
        self._outdated = True

    def met(self, shard: int, replaced: bool) -> None:
        """The host of `shard` has a memory that is new to this one; `replaced`: in place of another."""
        for station in self._agents.stations.values() if replaced else ():
            station.distrust(lambda product: self._placement.product(product) == shard)
        for agent in self._intake.unfinished.values() if replaced else ():
            if self._deals_with(agent.memory, shard):
                agent.correct(Transitions.restate)
        self._list_bookings(shard)
        self._delivery.send(shard, Restated())

    def unclaimed(self, message: ToProduct) -> None:
        """Take a message for a product that has left, or that this host has never heard of."""
        services, product = self._services, message.product
        if isinstance(message, Contradicted) and message.before in ("done", "failed"):
            cause = f"command {message.command.id} is now {message.outcome}, but {product} has left the plant"
            self._limits.drop(services.topics.result(message.station), "contradicting result", cause)
        if not isinstance(message, Listed):
            return
        gone = services.settings.empty or product in self._dismissed or self._intake.known(product)
        taken = () if gone else message.taken
        if taken:
            cause = "its order is lost, so it will be unloaded, but another host has a slot for it"
            now = services.clock.now()
            agent = self._intake.adopt(recall.without_order(product, taken[0], now))
            self._hold(agent, recall.doubt_about(cause, taken, None, now))
            agent.receive(message)
            return
        answers: list[AgentMessage] = [FreeSlot(station, product) for station in message.stations]
        for answer in (*answers, *(Settle(zone, product, None) for zone in message.zones)):
            services.send(answer)

    def _allow_for(self, step: Step) -> None:
        log.warning("since the last run, %s", step)
        layout = self._services.layout
        for id, agent in self._intake.products.items():
            memory = agent.memory
            bounded = memory.order.deadline is not None or (layout.has_time_bounds and bool(memory.places))
            at_stake = bounded and memory.left is None and memory.expired is None and not memory.cancelled
            if at_stake or step.certain:
                recall.shift(memory, step.seconds)
                self._services.journal.save("product", id, memory)
            if at_stake:
                answer = "say where it is" if memory.places else "order it again"
                memory.clock_doubt = (
                    f"its clocks are in doubt, as {step}; they leave that out, "
                    f"and an operator must {answer} for it to go on, or cancel it"
                )

    def _start_over(self, statuses: Mapping[str, ProductStatus], empty: bool) -> None:
        if self._durable or self.done:
            self._ids.rename()
        self._delivery.start_over(self._ids.name)
        for station in self._agents.stations.values():
            station.distrust()
        for id, agent in list(self._intake.products.items()):
            memory, status = agent.memory, statuses.get(id)
            finished = status is not None and recall.has_left(status)
            if empty and not finished:
                if memory.left is None:
                    agent.correct(partial(Transitions.located, word=Locate(id=id, removed=True)))
            elif status and recall.agrees(memory, status):
                memory.tickets = max(memory.tickets, (status.version + 1) * recall.TICKETS_A_VERSION)
                if memory.left is None:
                    agent.correct(Transitions.restate)
            elif status and status.version >= memory.version and self._fits(status):
                self._recall(status, _OLD)
            elif memory.left is None:
                now = self._services.clock.now()
                self._hold(agent, recall.doubt_about(_OLD, memory.places, memory.action, now))
        self._list_bookings(self._services.settings.shard)

    def _take_unknown(self, status: ProductStatus, old: bool) -> None:
        services, finished = self._services, recall.has_left(status)
        archived = self._intake.archive.find(status.id)
        if finished:
            # Without a store, an id is free again after a restart.
            wanted = self._durable and archived is None
        else:
            wanted = (archived is None or old or archived.version < status.version) and self._fits(status)
        if wanted and not (status.simulated or services.settings.empty):
            self._recall(status, _LOST)
        else:
            self._dismissed.add(status.id)
            self._intake.clear_status(status.id)

    def _fits(self, status: ProductStatus) -> bool:
        stations = self._services.layout.station
        places = (
            () if recall.has_left(status) else (status.at or status.order.start, *recall.places_of(status))
        )
        for place in places:
            if place not in stations:
                log.error("the broker shows product %s at %s, which this layout lacks", status.id, place)
                return False
        return True

    def _recall(self, status: ProductStatus, cause: str) -> None:
        now = self._services.clock.now()
        memory = recall.from_status(status, now)
        agent = self._intake.adopt(memory)
        self._services.journal.save("product", status.id, memory)
        if memory.left is not None:
            return
        try:
            check_names(self._services.layout, memory.at, memory.steps_left(None))
        except LayoutError as error:
            memory.cancelled, cause = True, f"{cause}, and it will be unloaded ({error})"
        places, action = recall.places_of(status), recall.action_of(status)
        self._hold(agent, recall.doubt_about(cause, places, action, min(status.time, now)))

    @staticmethod
    def _hold(agent: ProductAgent, doubt: Doubt) -> None:
        agent.correct(partial(Transitions.hold, doubt=doubt))

    def _keep_room_for_others(self, statuses: Mapping[str, ProductStatus]) -> None:
        """Another host may be away for long, and until it is met only the broker speaks for its products."""
        settings, stations = self._services.settings, self._agents.stations
        for id, status in statuses.items():
            shard = self._placement.product(id)
            if shard == settings.shard or self._delivery.partner(shard) or status.simulated or settings.empty:
                continue
            for place in recall.places_of(status):
                if place in stations and id not in stations[place].slots:
                    stations[place].receive(Keep(place, id))

    def _deals_with(self, memory: Memory, shard: int) -> bool:
        services, id = self._services, memory.order.id
        stations = (*memory.places, *([memory.reservation.station] if memory.reservation else ()))
        messages: list[AgentMessage] = [FreeSlot(station, id) for station in stations]
        zones = [services.zones.of_move(memory.at, station) for station in stations]
        zones += [WHOLE_PLANT] if memory.admission or memory.admitted else []
        zones += [CARRIERS] * bool(memory.order.carrier) + [CLOCKS] * bool(services.layout.bounded_resets)
        messages += (Settle(zone, id, None) for zone in zones if zone is not None)
        return shard in map(self._placement.receiver, messages)

    def _list_bookings(self, shard: int) -> None:
        for listed in self._agents.bookings():
            if self._placement.product(listed.product) == shard:
                self._services.send(listed)

    def _tell(self) -> None:
        memories = [agent.memory for agent in self._intake.unfinished.values()]
        if held := [memory.order.id for memory in memories if memory.doubt]:
            log.warning(
                "products that wait for an operator: %d, such as %s; `branchline status` says why. "
                "If the plant is known to be empty, start with --empty",
                len(held),
                held[0],
            )
        if self._services.settings.empty and (inside := sum(bool(memory.places) for memory in memories)):
            log.warning(
                "--empty is given, but the state knows of products in the plant (%d); they go on", inside
            )
