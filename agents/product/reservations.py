"""A product's dealings with stations and traffic agents: it holds exactly the slots that it needs."""

from agents.interface import Services
from agents.messages import AskSlot, AskWay, FreeSlot, Granted, Keep, Occupy, Permitted, Settle, Stuck
from agents.product.delays import Delay
from agents.product.memory import Memory, Reservation


class Reservations:
    __slots__ = ("_id", "_memory", "_services")

    def __init__(self, memory: Memory, services: Services) -> None:
        self._id = memory.order.id
        self._memory = memory
        self._services = services

    def new_ticket(self) -> int:
        self._memory.tickets += 1
        self._save()
        return self._memory.tickets

    def book(self, way: tuple[str, ...], fallback: tuple[str, ...] = ()) -> Reservation:
        """Ask to enter the first station of `way`, unless that is already asked."""
        memory, services = self._memory, self._services
        zone = services.zones.get(way[0])
        ways = (way, fallback) if fallback and zone is not None and zone == self._own_zone() else (way,)
        if reservation := memory.reservation:
            if reservation.station == way[0] if reservation.permitted else reservation.ways == ways:
                return reservation
            self.call_off()
        reservation = memory.reservation = Reservation(
            ticket=self.new_ticket(), ways=ways, permitted=zone is None
        )
        if zone is None:
            self._ask_slot(reservation)
        else:
            services.send(
                AskWay(zone, self._id, reservation.ticket, memory.order.priority, memory.ready_since, ways)
            )
        return reservation

    def permitted(self, message: Permitted) -> bool:
        """Take in a permit. Whether the decision has to be worked out again."""
        memory = self._memory
        reservation = memory.reservation
        # The traffic agent counts on this way even if the request has since been called off.
        if message.zone == self._own_zone() and message.ticket > memory.entered_with:
            memory.permitted = message.way
        if reservation is None or reservation.ticket != message.ticket:
            return True
        second_choice = message.way != reservation.ways[0]
        if second_choice:
            memory.route = (memory.at, *message.way)
        if self._services.zones.get(message.way[0]) == message.zone:
            reservation.ways, reservation.permitted = (message.way,), True
            self._ask_slot(reservation)
        else:
            memory.reservation = None
        return second_choice

    def granted(self, message: Granted) -> None:
        if (reservation := self._memory.reservation) and reservation.ticket == message.ticket:
            reservation.granted = True

    def call_off(self) -> None:
        """Give back what was asked for or promised ahead."""
        memory, services = self._memory, self._services
        if (reservation := memory.reservation) is None:
            return
        memory.reservation = None
        self._save()
        if reservation.permitted:
            services.send(FreeSlot(reservation.station, self._id))
        if (zone := services.zones.get(reservation.station)) is not None:
            services.send(Settle(zone, self._id, memory.at if zone == self._own_zone() else None))
            memory.stalled &= zone != self._own_zone()

    def arrived(self) -> None:
        """The booked station now holds the product."""
        memory, services = self._memory, self._services
        assert memory.reservation is not None
        way, memory.reservation = memory.reservation.ways[0], None
        zone = services.zones.get(way[0])
        self._vacate(zone)
        if zone is not None:
            services.send(Settle(zone, self._id, way[0]))
            memory.permitted = way[1:]

    def found_at(self, station: str) -> None:
        """An operator has found the product at `station`: hold that, and nothing else."""
        memory, services = self._memory, self._services
        self.call_off()
        if station != memory.at or not memory.inside:
            self._vacate(None)
            if (zone := services.zones.get(station)) is not None:
                services.send(Settle(zone, self._id, station))
        services.send(Occupy(station, self._id))
        memory.stuck = False

    def restate(self) -> None:
        """Say afresh what the product holds, to agents that may have lost messages or their memory.

        What is only asked for is called off. In a zone the product then stands by fact, without a route.
        """
        memory, services, task = self._memory, self._services, self._memory.task
        if not task:
            self.call_off()
        elif reservation := memory.reservation:
            reservation.ways = ((reservation.station,),)
        ticket = task.ticket if task and task.in_doubt is None else None
        for station in memory.places:
            services.send(Keep(station, self._id, ticket if station == memory.at else None))
            if memory.doubt:
                services.send(Stuck(station, self._id, True))
        for zone, station in self._zones_held().items():
            services.send(Settle(zone, self._id, None))
            services.send(Settle(zone, self._id, station, memory.doubt is not None))
        memory.permitted, memory.entered_with = (), memory.tickets
        memory.stuck = memory.stalled = memory.doubt is not None

    def disown(self, stations: tuple[str, ...], zones: tuple[str, ...] = ()) -> None:
        """Of these stations, their zones and `zones`, give back those that the product does not need."""
        memory, services = self._memory, self._services
        needed = {*memory.places, *([memory.reservation.station] if memory.reservation else ())}
        for station in stations:
            if station not in needed:
                services.send(FreeSlot(station, self._id))
        needed_zones = set(map(services.zones.get, needed))
        for zone in dict.fromkeys((*zones, *map(services.zones.get, stations))):
            if zone is not None and zone not in needed_zones:
                services.send(Settle(zone, self._id, None))

    def give_up_all(self) -> None:
        self.call_off()
        self._vacate(None)
        self._services.congestion.place(self._id, (), False)

    def tell_of(self, delay: Delay | None) -> None:
        """Let those who plan or wait around this product know how it stands."""
        memory, services = self._memory, self._services
        if not memory.inside:
            return
        kind = delay and delay.wait.kind
        services.congestion.place(self._id, memory.route[:2] or (memory.at,), kind in ("slot", "traffic"))
        if memory.stuck != (kind == "operator"):
            memory.stuck = not memory.stuck
            services.send(Stuck(memory.at, self._id, memory.stuck))
            self._save()
        zone = self._own_zone()
        if zone is not None and not memory.reservation and memory.stalled != (kind in ("repair", "operator")):
            memory.stalled = not memory.stalled
            services.send(Settle(zone, self._id, memory.at, memory.stalled))
            self._save()

    def _vacate(self, next_zone: str | None) -> None:
        memory, services = self._memory, self._services
        if memory.inside:
            services.send(FreeSlot(memory.at, self._id))
        if (zone := self._own_zone()) not in (None, next_zone):
            assert zone is not None
            services.send(Settle(zone, self._id, None))
        memory.permitted, memory.stuck, memory.stalled = (), False, False
        memory.entered_with = memory.tickets

    def _ask_slot(self, reservation: Reservation) -> None:
        memory = self._memory
        self._services.send(
            AskSlot(
                reservation.station, self._id, reservation.ticket, memory.order.priority, memory.ready_since
            )
        )

    def _zones_held(self) -> dict[str, str]:
        """For each zone that the product may be in, the likeliest of its places there."""
        zones = self._services.zones
        return {zones[station]: station for station in reversed(self._memory.places) if station in zones}

    def _own_zone(self) -> str | None:
        return self._services.zones.get(self._memory.at) if self._memory.inside else None

    def _save(self) -> None:
        self._services.journal.save("product", self._id, self._memory)
