"""The agents of one host: it brings them back from the store, and hands them their messages."""

from collections import defaultdict

from agents.host.input_limits import InputLimits
from agents.host.order_intake import OrderIntake
from agents.host.placement import Placement
from agents.host.scheduler import Scheduler
from agents.interface import Services
from agents.messages import AgentMessage, ToProduct, ToStation, ToTraffic
from agents.product.memory import Memory
from agents.station.agent import CommandCount, Slot, SlotRequest, StationAgent
from agents.station.commands import CommandSender
from agents.station.health import History
from agents.traffic.agent import TrafficAgent, WayRequest
from agents.traffic.zones import Occupant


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
        self.stations = {
            name: StationAgent(
                layout.station[name],
                histories.get(name) or History(),
                counts.get(name) or CommandCount(),
                services,
                commands,
            )
            for name in placement.stations_of(shard)
        }
        members: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for station, zone in services.zones.items():
            if placement.stations[zone] == shard:
                members[zone][station] = layout.station[station].slots
        self.traffic = {zone: TrafficAgent(zone, slots, services) for zone, slots in members.items()}
        self.intake = OrderIntake(services, scheduler, placement, limits, self.stations, durable)

    def restore(self) -> None:
        journal = self._services.journal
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
            # A late answer may find the product gone.
            if product := self.intake.unfinished.get(message.product):
                product.receive(message)
        elif isinstance(message, ToTraffic):
            self.traffic[message.zone].receive(message)

    def busy(self) -> bool:
        """Whether any product, slot or request is on the books."""
        return (
            bool(self.intake.unfinished)
            or any(station.slots or station.line.asks for station in self.stations.values())
            or any(traffic.occupants for traffic in self.traffic.values())
        )

    def idle(self) -> bool:
        return all(station.idle for station in self.stations.values()) and all(
            product.idle for product in self.intake.unfinished.values()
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
            station.repeat_commands()
        for product in self.intake.products.values():
            product.status.forget()
            self._scheduler.add_routine(product)

    def publish_health(self, unreported_too: bool) -> None:
        for station in self.stations.values():
            if unreported_too or station.health.reported:
                station.health.publish()
