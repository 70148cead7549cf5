"""The agents of one host: it brings them back from the store, and hands them their messages."""

from collections import defaultdict
from collections.abc import Callable

from agents.host.input_limits import InputLimits
from agents.host.order_intake import OrderIntake
from agents.host.placement import Placement
from agents.host.scheduler import Scheduler
from agents.interface import Services
from agents.messages import AgentMessage, Listed, Settle, ToProduct, ToStation, ToTraffic
from agents.product.memory import Memory
from agents.station.agent import CommandCount, Slot, SlotRequest, StationAgent
from agents.station.commands import CommandSender
from agents.station.health import HealthMonitor, History
from agents.station.outcomes import NotDone
from agents.traffic.agent import TrafficAgent, WayRequest
from agents.traffic.zones import Occupant
from pta_mpc.model.layout import Station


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
        self._asking: set[tuple[str, str]] = set()
        """Each zone and product with a request that may still be waiting there."""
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
        members: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for station, zone in services.zones.items():
            if placement.stations[zone] == shard:
                members[zone][station] = layout.station[station].slots
        self.traffic = {zone: TrafficAgent(zone, slots, services) for zone, slots in members.items()}
        self.intake = OrderIntake(services, scheduler, placement, limits, self.stations, durable)

    def restore(self) -> None:
        journal = self._services.journal
        for name in self._resources:
            self.health[name].recall()
        for slot in journal.load("slot", Slot).values():
            self.stations[slot.station].restore(slot)
        for request in journal.load("slot-request", SlotRequest).values():
            self.stations[request.ask.station].line.join(request.ask)
        for key, occupant in journal.load("traveller", Occupant).items():
            self.traffic[occupant.zone].book(key.partition("\n")[2], occupant)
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
            note = self._asking.discard if isinstance(message, Settle) else self._asking.add
            note((message.zone, message.product))
            self.traffic[message.zone].receive(message)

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
        inside = {(zone, product) for zone, traffic in self.traffic.items() for product in traffic.occupants}
        for zone, product in sorted(inside | self._asking):
            of(product).zones += (zone,)
        return list(listed.values())

    def idle(self) -> bool:
        return (
            all(station.idle for station in self.stations.values())
            and all(self.health[name].idle for name in self._resources)
            and all(product.idle for product in self.intake.unfinished.values())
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
