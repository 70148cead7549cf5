"""A product's dealings with stations and traffic agents: it holds exactly the slots that it needs."""

from agents.interface import Position, Services
from agents.messages import (
    WHOLE_PLANT,
    AskSlot,
    AskWay,
    Booked,
    FreeSlot,
    Granted,
    Job,
    Keep,
    Occupy,
    Permitted,
    Settle,
    Stuck,
)
from agents.product.clearances import Clearances
from agents.product.delays import Delay
from agents.product.memory import Memory, Reservation

Ways = tuple[tuple[str, ...], ...]


class Reservations:
    __slots__ = ("_id", "_memory", "_services", "booked", "clearances")

    def __init__(self, memory: Memory, services: Services) -> None:
        self._id = memory.order.id
        self._memory = memory
        self._services = services
        self.booked: Booked | None = None
        """What the traffic agent has said of the request that is open."""
        needs_leave = memory.order.carrier or services.layout.bounded_resets
        self.clearances = Clearances(memory, services, self.new_ticket) if needs_leave else None

    def new_ticket(self) -> int:
        self._memory.tickets += 1
        self._save()
        return self._memory.tickets

    def is_admitted(self) -> bool:
        """Whether the layout's `max_products` lets it be loaded. If not, it asks."""
        memory = self._memory
        if self._services.layout.max_products is None or memory.admitted:
            return True
        if not memory.admission:
            memory.admission = self.new_ticket()
            priority = memory.order.priority
            self._services.send(
                AskWay(WHOLE_PLANT, self._id, memory.admission, priority, memory.ready_since, ())
            )
        return False

    def may_unload(self) -> bool:
        """Whether all that came before it onto its belt have left. If not, it asks."""
        memory = self._memory
        if memory.cancelled or memory.may_unload or not self._services.layout.station[memory.at].keeps_order:
            return True
        self.book(((memory.at,),))
        return False

    def may_start_work(self) -> bool:
        """Whether its batch has started, if it is in one. If not, it asks."""
        memory, station = self._memory, self._services.layout.station[self._memory.at]
        if not station.works_in_batches or memory.batch:
            return True
        if not station.is_work(station.operations_for(memory.steps_left(None))):
            self.call_off()
            return True
        self.book(((memory.at,),), starts=True)
        return False

    def book(
        self, ways: Ways, extras: tuple[float, ...] = (), hurried: bool = False, starts: bool = False
    ) -> Reservation:
        """Ask to go on along one of `ways`, unless that is already asked. Several must share a zone."""
        memory, services = self._memory, self._services
        if reservation := memory.reservation:
            if (
                reservation.station == ways[0][0]
                if reservation.permitted
                else set(reservation.ways) >= {*ways}
            ):
                return reservation
            self.call_off()
        zone = self._zone_of(ways[0][0])
        reservation = memory.reservation = Reservation(self.new_ticket(), ways, zone is None)
        if zone is None:
            self._ask_slot(reservation)
            return reservation
        at = memory.at if memory.inside else None
        asked = ((),) if ways[0][0] == at else ways
        priority, since = memory.order.priority, memory.ready_since
        ask = AskWay(
            zone, self._id, reservation.ticket, priority, since, asked, at, extras, hurried, self._job()
        )
        ask.to_start = starts
        services.send(ask)
        memory.stalled &= zone != self._own_zone()
        return reservation

    def answered(self, message: Permitted | Booked) -> tuple[str, ...] | None:
        """Take in a traffic agent's word. Returns the way that it has chosen for the request that is open."""
        memory, way = self._memory, message.way
        reservation = memory.reservation
        if message.zone == WHOLE_PLANT:
            memory.admitted |= message.ticket == memory.admission
            return None
        if isinstance(message, Permitted) and message.batch:
            if reservation and reservation.ticket == message.ticket:
                memory.reservation, memory.batch = None, message.batch
            return None
        # The traffic agent counts on this way even if the request has since been called off.
        if way is not None and message.zone == self._own_zone() and message.ticket > memory.entered_with:
            memory.permitted = way
        if reservation is None or reservation.ticket != message.ticket:
            return None
        self.booked = message if isinstance(message, Booked) else None
        if isinstance(message, Booked):
            return way
        if way and self._zone_of(way[0]) == message.zone:
            reservation.ways, reservation.permitted = (way,), True
            self._ask_slot(reservation)
        else:
            memory.reservation, memory.may_unload = None, not way
        return way

    def granted(self, message: Granted) -> None:
        if (reservation := self._memory.reservation) and reservation.ticket == message.ticket:
            reservation.granted = True

    def call_off(self) -> None:
        """Give back what was asked for or promised ahead."""
        memory, services = self._memory, self._services
        if (reservation := memory.reservation) is None:
            return
        memory.reservation = self.booked = None
        self._save()
        if reservation.permitted:
            services.send(FreeSlot(reservation.station, self._id))
        if (zone := self._zone_of(reservation.station)) is not None:
            services.send(Settle(zone, self._id, memory.at if zone == self._own_zone() else None))
            memory.stalled &= zone != self._own_zone()

    def give_up_admission(self) -> None:
        memory = self._memory
        if memory.admission or memory.admitted:
            memory.admission, memory.admitted = 0, False
            self._services.send(Settle(WHOLE_PLANT, self._id, None))
            self._save()

    def arrived(self) -> None:
        """The booked station now holds the product."""
        memory, services = self._memory, self._services
        assert memory.reservation is not None
        way, memory.reservation = memory.reservation.ways[0], None
        passed, zone = self._zone_of(way[0]), services.zones.at.get(way[0])
        if passed not in (None, zone) and passed != self._own_zone():
            services.send(Settle(passed or "", self._id, None))
        self._vacate(zone)
        if zone is not None:
            services.send(Settle(zone, self._id, way[0]))
            memory.permitted = way[1:]

    def found_at(self, station: str) -> None:
        """An operator has found the product at `station`: hold that, and nothing else."""
        memory, services = self._memory, self._services
        self.call_off()
        if elsewhere := station != memory.at or not memory.inside:
            self._vacate(None)
        # One that was lost track of is on the books with every place where it might have been.
        if not memory.permitted and (zone := services.zones.at.get(station)) is not None:
            services.send(Settle(zone, self._id, None))
            services.send(Settle(zone, self._id, station, entered=None if elsewhere else memory.entered))
            memory.stalled = False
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
        type = memory.order.type if memory.action == "process" else None
        for station in memory.places:
            services.send(Keep(station, self._id, ticket if station == memory.at else None, type))
            if memory.doubt:
                services.send(Stuck(station, self._id, True))
        for zone in self.zones_held():
            services.send(Settle(zone, self._id, None))
            at, *also = memory.places
            services.send(Settle(zone, self._id, at, memory.doubt is not None, tuple(also), memory.entered))
        if self.clearances:
            self.clearances.restate()
        memory.admitted |= services.layout.max_products is not None and bool(memory.places)
        if memory.admitted:
            services.send(Settle(WHOLE_PLANT, self._id, memory.at))
        else:
            self.give_up_admission()
        memory.permitted, memory.entered_with = (), memory.tickets
        memory.stuck = memory.stalled = memory.doubt is not None

    def disown(self, stations: tuple[str, ...], zones: tuple[str, ...] = ()) -> None:
        """Of these stations, their zones and `zones`, give back those that the product does not need."""
        memory, services = self._memory, self._services
        needed = {*memory.places, *([memory.reservation.station] if memory.reservation else ())}
        for station in stations:
            if station not in needed:
                services.send(FreeSlot(station, self._id))
        needed_zones = {*self.zones_held(), *([WHOLE_PLANT] if memory.admission or memory.admitted else ())}
        needed_zones.update(self.clearances.zones if self.clearances and memory.left is None else ())
        asked = memory.reservation and self._zone_of(memory.reservation.station)
        for zone in dict.fromkeys((*zones, *map(services.zones.at.get, stations))):
            if zone is not None and zone not in needed_zones and zone != asked:
                services.send(Settle(zone, self._id, None))

    def give_up_all(self) -> None:
        self.call_off()
        self._vacate(None)
        self.give_up_admission()
        if self.clearances:
            self.clearances.give_up()
        self._services.congestion.withdraw(self._id)

    def tell_of(self, delay: Delay | None, parking: bool) -> None:
        """Let those who plan or wait around this product know how it stands."""
        memory, services = self._memory, self._services
        if not memory.inside:
            if delay and delay.reason and not memory.places:
                self.give_up_admission()
            if self.clearances:
                self.clearances.tell_of(stopped=bool(delay and delay.reason))
            return
        if not memory.admitted and services.layout.max_products is not None:
            memory.admitted = True
            services.send(Settle(WHOLE_PLANT, self._id, memory.at))
            self._save()
        kind = delay and delay.wait.kind
        if parking or (delay and delay.reason) or self.clearances or services.congestion.cares_for(self._id):
            services.congestion.announce(self._id, self._position(delay, parking))
            if self.clearances:
                self.clearances.tell_of(stopped=bool(delay and delay.reason))
        if memory.stuck != (kind == "operator"):
            memory.stuck = not memory.stuck
            services.send(Stuck(memory.at, self._id, memory.stuck))
            self._save()
        zone = services.zones.at.get(memory.at)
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
        memory.permitted, memory.stuck, memory.stalled, memory.may_unload = (), False, False, False
        memory.entered_with = memory.tickets

    def _ask_slot(self, reservation: Reservation) -> None:
        memory, station = self._memory, reservation.station
        job = self._job() if self.clearances or self._services.layout.has_dispatch_rules else None
        self._services.send(
            AskSlot(station, self._id, reservation.ticket, memory.order.priority, memory.ready_since, job)
        )

    def _job(self) -> Job:
        return self._memory.job(
            self._services.layout, bool(self.clearances and self.clearances.is_on_the_clock())
        )

    def _position(self, delay: Delay | None, parking: bool) -> Position:
        memory, layout, task = self._memory, self._services.layout, self._memory.task
        route, ready = memory.route or (memory.at,), self._services.clock.now()
        steps = memory.steps_left(layout.scrap)
        if task and (target := memory.moving_to):
            route = route[1:] or (target,)
            ready = (
                task.since
                + layout.link[memory.at, target].duration
                + layout.station[target].visit_time(steps)
            )
        elif not memory.processed:
            ready = (task.since if task else ready) + layout.station[memory.at].visit_time(steps)
        here = layout.station[route[0]]
        if delay is None and here.capacity == "unlimited" and len(layout.total.succ[here.id]) > 1:
            # It has yet to choose its queue, so it is not counted in the one that its plan names.
            route = route[:1]
        kind, booked = delay and delay.wait.kind, self.booked
        leaves = (booked and booked.until) or (delay and kind == "clock" and delay.wait.until) or 0
        blocked = bool(delay and delay.reason) or bool(booked and booked.until is None)
        # Inside a zone it is the traffic agent that tells a product when to look for another way.
        waiting = kind == "slot" or (kind == "traffic" and self._own_zone() is None)
        since = memory.ready_since if memory.processed and not task else ready
        return Position(route, ready, leaves, blocked, waiting, parking, steps, memory.order.type, since)

    def zones_held(self) -> list[str]:
        """The zones that the product may be in, or be moving in."""
        places, zones = self._memory.places, self._services.zones
        return list(dict.fromkeys(filter(None, (zones.of_move(places[0], place) for place in places))))

    def _zone_of(self, target: str) -> str | None:
        return self._services.zones.of_move(self._memory.at if self._memory.inside else None, target)

    def _own_zone(self) -> str | None:
        return self._services.zones.at.get(self._memory.at) if self._memory.inside else None

    def _save(self) -> None:
        if (journal := self._services.journal).durable:
            journal.save("product", self._id, self._memory)
