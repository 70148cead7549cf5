"""The agents of one host: it brings them back from the store, and hands them their letters."""

from collections import defaultdict

from agents.commander import Commander
from agents.desk import Desk
from agents.gatekeeper import Gatekeeper
from agents.health import History
from agents.letters import Letter, ProductLetter, StationLetter
from agents.memory import Memory
from agents.placement import Placement
from agents.services import Services
from agents.station import CommandCount, Slot, SlotRequest, StationAgent
from agents.traffic import TrafficAgent, WayRequest
from agents.zones import Traveller


class Roster:
    def __init__(
        self,
        services: Services,
        placement: Placement,
        commander: Commander,
        gatekeeper: Gatekeeper,
        durable: bool,
    ) -> None:
        journal, layout, shard = services.journal, services.layout, services.settings.shard
        self._services = services
        histories, counts = journal.load("history", History), journal.load("command-count", CommandCount)
        self.stations = {
            name: StationAgent(
                layout.station[name],
                histories.get(name) or History(),
                counts.get(name) or CommandCount(),
                services,
                commander,
            )
            for name in placement.stations_of(shard)
        }
        members: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for station, zone in services.zones.items():
            if placement.stations[zone] == shard:
                members[zone][station] = layout.station[station].slots
        self.traffic = {zone: TrafficAgent(zone, slots, services) for zone, slots in members.items()}
        self.desk = Desk(services, placement, gatekeeper, self.stations, durable)

    def restore(self) -> None:
        journal = self._services.journal
        for slot in journal.load("slot", Slot).values():
            self.stations[slot.station].restore(slot)
        for request in journal.load("slot-request", SlotRequest).values():
            self.stations[request.ask.station].line.join(request.ask)
        for key, traveller in journal.load("traveller", Traveller).items():
            self.traffic[traveller.zone].book(key.partition("\n")[2], traveller)
        for way_request in journal.load("way-request", WayRequest).values():
            self.deliver(way_request.ask)
        for memory in sorted(journal.load("product", Memory).values(), key=lambda memory: memory.accepted):
            self.desk.adopt(memory)

    def deliver(self, letter: Letter) -> None:
        if isinstance(letter, StationLetter):
            self.stations[letter.station].receive(letter)
        elif isinstance(letter, ProductLetter):
            # A late answer may find the product gone.
            if product := self.desk.unfinished.get(letter.product):
                product.receive(letter)
        else:
            self.traffic[letter.zone].receive(letter)

    def busy(self) -> bool:
        """Whether any product, slot or request is on the books."""
        return (
            bool(self.desk.unfinished)
            or any(station.slots or station.line.asks for station in self.stations.values())
            or any(traffic.travellers for traffic in self.traffic.values())
        )

    def idle(self) -> bool:
        return all(station.idle for station in self.stations.values()) and all(
            product.idle for product in self.desk.unfinished.values()
        )

    def health_changed(self) -> None:
        """Renew every plan, first those that the change has broken."""
        agenda, obstacles = self._services.agenda, self._services.view.obstacles
        for product in self.desk.unfinished.values():
            route = product.memory.route
            broken = not obstacles.stations.isdisjoint(route) or any(to in route for _, to in obstacles.links)
            if broken or not route:
                agenda.add(product)
            else:
                agenda.add_routine(product)

    def nudge(self, product: str) -> None:
        self.desk.unfinished[product].reconsider()

    def publish_health(self, unreported_too: bool) -> None:
        for station in self.stations.values():
            if unreported_too or station.health.reported:
                station.health.publish()
