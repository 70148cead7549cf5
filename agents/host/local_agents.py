"""The agents of one host: it brings them back from the store, and hands them their messages."""

from collections import defaultdict
from collections.abc import Callable

from agents.host.input_limits import InputLimits
from agents.host.order_intake import OrderIntake
from agents.host.placement import Placement
from agents.host.scheduler import Scheduler
from agents.interface import Services
from agents.messages import (
    CARRIERS,
    CLOCKS,
    WHOLE_PLANT,
    AgentMessage,
    AskWay,
    Listed,
    Settle,
    ToProduct,
    ToStation,
    ToTraffic,
)
from agents.product.memory import Memory
from agents.station.agent import CommandCount, Slot, SlotRequest, StationAgent
from agents.station.commands import CommandSender
from agents.station.health import HealthMonitor, History
from agents.station.outcomes import NotDone
from agents.traffic.agent import TrafficAgent, WayRequest
from agents.traffic.carriers import Carriers
from agents.traffic.clock_starts import ClockStarts
from agents.traffic.itinerary import Booking
from agents.traffic.plant_limit import PlantLimit
from pta_mpc.model.station import Station


class LocalAgents:
    def __init__(
        self,
        services: Services,
        scheduler: Scheduler,
        placement: Placement,
        commands: CommandSender,
        limits: InputLimits,
        durable: bool,
    ) -> None:
        journal, layout, shard = services.journal, services.layout, services.settings.shard
        self._services = services
        self._scheduler = scheduler
        histories, counts = journal.load("history", History), journal.load("command-count", CommandCount)
        not_done = journal.load("not-done", NotDone)
        self.on_unclaimed: Callable[[ToProduct], None] = lambda message: None
        """Is given the messages for products that are not, or no longer, at work."""
        self.stations = {
            name: StationAgent(
                layout.station[name],
                histories.get(name) or History(),
                counts.get(name) or CommandCount(),
                not_done.get(name) or NotDone(),
                services,
                commands,
            )
            for name in placement.stations_of(shard)
        }
        self._resources = placement.resources_of(shard)
        self.health = {name: station.health for name, station in self.stations.items()} | {
            name: HealthMonitor(Station(id=name), histories.get(name) or History(), services, lambda: None)
            for name in self._resources
        }
        """Of this host's stations and resources."""
        services.view.resource_changed = self._resource_changed
        zones = [zone for zone in services.zones.names if placement.zone(zone) == shard]
        self._zones = {zone: TrafficAgent(zone, services) for zone in zones}
        self.traffic: dict[str, TrafficAgent | PlantLimit | Carriers | ClockStarts] = {**self._zones}
        if placement.zone(WHOLE_PLANT) == shard:
            self.traffic[WHOLE_PLANT] = PlantLimit(services)
            self.traffic |= {CARRIERS: Carriers(services), CLOCKS: ClockStarts(services)}
        self.intake = OrderIntake(services, scheduler, placement, limits, self.stations, durable)

    def restore(self) -> None:
        journal = self._services.journal
        for name in self._resources:
            self.health[name].recall()
        for slot in journal.load("slot", Slot).values():
            self.stations[slot.station].restore(slot)
        for request in journal.load("slot-request", SlotRequest).values():
            self.stations[request.ask.station].line.join(request.ask)
        bookings: defaultdict[str, dict[str, Booking]] = defaultdict(dict)
        for key, booking in journal.load("booking", Booking).items():
            bookings[booking.zone][key.partition("\n")[2]] = booking
        for zone, inside in bookings.items():
            self._zones[zone].books.restore(inside)
        for way_request in journal.load("way-request", WayRequest).values():
            self.deliver(way_request.ask)
        for memory in sorted(journal.load("product", Memory).values(), key=lambda memory: memory.accepted):
            self.intake.adopt(memory)

    def deliver(self, message: AgentMessage) -> None:
        if isinstance(message, ToStation):
            self.stations[message.station].receive(message)
        elif isinstance(message, ToProduct):
            if product := self.intake.unfinished.get(message.product):
                product.receive(message)
            else:
                self.on_unclaimed(message)
        elif isinstance(message, ToTraffic):
            agent = self.traffic[message.zone]
            if isinstance(message, AskWay | Settle):
                agent.receive(message)
            else:
                assert isinstance(agent, Carriers | ClockStarts)
                agent.receive(message)

    def bookings(self) -> list[Listed]:
        """For each product, the stations and zones here that have it on their books."""
        listed: dict[str, Listed] = {}

        def of(product: str) -> Listed:
            return listed.setdefault(product, Listed(product, 0, (), (), ()))

        for name, station in self.stations.items():
            for product in (*station.slots, *station.line.asks):
                of(product).stations += (name,)
            for product in station.slots:
                of(product).taken += (name,)
        for zone, traffic in self.traffic.items():
            for product in sorted(traffic.products):
                of(product).zones += (zone,)
        return list(listed.values())

    def idle(self) -> bool:
        return all(
            agent.idle
            for agents in (self.stations, self.traffic, self.intake.unfinished)
            for agent in agents.values()
        )

    def health_changed(self) -> None:
        """Renew every plan, first those that the change has broken."""
        scheduler, obstacles = self._scheduler, self._services.view.obstacles
        for product in self.intake.unfinished.values():
            route = product.memory.route
            broken = not obstacles.stations.isdisjoint(route) or any(to in route for _, to in obstacles.links)
            if broken or not route:
                scheduler.add(product)
            else:
                scheduler.add_routine(product)
        for traffic in self.traffic.values():
            traffic.health_changed()

    def post_notes(self) -> None:
        for product in self.intake.unfinished.values():
            product.post_note()

    def nudge(self, product: str) -> None:
        self.intake.unfinished[product].reconsider()

    def repeat_all(self) -> None:
        """Say again what the broker or the equipment may have missed during an outage."""
        for station in self.stations.values():
            station.resume()
        for product in self.intake.products.values():
            product.status.forget()
            # The broker should know of a command before it can take effect, in case the state is lost.
            (self._scheduler.add if product.memory.task else self._scheduler.add_routine)(product)

    def publish_health(self, unreported_too: bool) -> None:
        for health in self.health.values():
            if unreported_too or health.reported:
                health.publish()

    def presume_resources(self) -> None:
        """Call it once the retained statuses have been heard."""
        for name in self._resources:
            self.health[name].presume()

    def _resource_changed(self, resource: str) -> None:
        for name in sorted(self._services.layout.touched_by(resource) & self.stations.keys()):
            self.health[name].resources_changed()
