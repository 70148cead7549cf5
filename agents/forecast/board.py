"""A host's notice board: what its own products and those of other hosts have announced.

It stays shut in a plant that makes no forecasts, and nothing is worked out until a decision asks for a scene.
"""

from collections.abc import Callable, Container, Iterable, Sequence
from functools import cached_property
from itertools import chain, islice, pairwise
from typing import Protocol

from agents.forecast.itinerary import Itinerary
from agents.forecast.progress import Progress
from agents.forecast.rollout import Floor
from agents.forecast.scene import LEAST_DEPTH, VISITS_A_PLAY, Plant, Scene
from agents.forecast.type_turns import in_turn
from agents.health_view import HealthView
from bus.journeys import Journey
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station

MAX_PRODUCTS = 200
"""In one scene: all that are in limited stations, and then those that have queued longest."""
SHARED_VISITS = 600
"""In what a host tells the others."""
SAME_LOT = 0.1
"""Seconds between two orders that were given together."""
WOKEN, FEW_PRODUCTS = 3, 32
"""Waiting products that think again when a station that they could use is left; one in a larger crowd."""


class Announcer(Protocol):
    def progress(self) -> Progress: ...

    def reconsider(self) -> None: ...


class Board:
    def __init__(
        self,
        layout: Layout,
        zoned: Container[str],
        view: HealthView,
        now: Callable[[], float],
        opened: Callable[[], None],
    ) -> None:
        """`opened` must have every product post a note."""
        self._is_read = any(layout.dispatch_at(name) == "forecast" for name in layout.station)
        self.is_open = self._is_read or any(each.setup for each in layout.stations)
        """Whether products post notes. Set-ups need them, to tell when a stay will end."""
        self._opened, self._zoned = opened, zoned
        self._layout, self._view, self._now = layout, view, now
        self._placed: dict[str, Announcer] = {}
        self._queued: dict[str, Announcer] = {}
        self._at: dict[str, Station | None] = {}
        self._itineraries: dict[str, Itinerary] = {}
        self._remote: dict[int, Sequence[Journey]] = {}
        self._types: dict[str, str] = {}
        self._set_up_at: dict[str, float] = {}
        self._tempted: dict[str, dict[str, None]] = {}
        """By station: the waiting products that could go there instead."""
        self._temptations: dict[str, Sequence[str]] = {}
        self._awaited: dict[str, Callable[[], None]] = {}
        self.set_ups: dict[str, float] = {}
        """By product: the seconds of set-up that its present stay began with."""
        self.granted: dict[str, int] = {}
        """By product: the ticket that a station has just granted, of which it may not have heard."""

    @cached_property
    def plant(self) -> Plant:
        return Plant(self._layout, self._zoned)

    @property
    def is_crowded(self) -> bool:
        """Decisions then take long enough to let the event loop run between them."""
        return len(self._at) + sum(map(len, self._remote.values())) > FEW_PRODUCTS

    def open(self) -> None:
        """Forecasts are made, on this host or another."""
        self._is_read = True
        if not self.is_open:
            self.is_open = True
            self._opened()

    def note(self, product: str, announcer: Announcer, at: str | None, type: str | None) -> None:
        """The product has taken a decision. `type` is given while it is being worked on."""
        station = self._layout.station[at] if at else None
        if product not in self._at or self._at[product] is not station:
            self._leave(product)
            self._at[product] = station
            if station and station.capacity != "unlimited":
                self._queued.pop(product, None)
                self._placed[product] = announcer
            else:
                self._placed.pop(product, None)
                self._queued[product] = announcer
        if type and station and station.setup and product not in self.set_ups:
            if (old := self._types.get(station.id)) == type:
                # In a station with several slots, all who start during a set-up wait for its end.
                self.set_ups[product] = max(0, self._set_up_at[station.id] - self._now())
            else:
                self.set_ups[product] = seconds = station.setup_time(old, type)
                self._types[station.id], self._set_up_at[station.id] = type, self._now() + seconds
        if self._awaited and (wake := self._awaited.pop(product, None)):
            wake()

    def withdraw(self, product: str) -> None:
        self._leave(product)
        for each in (self._at, self._placed, self._queued, self._itineraries, self.granted):
            each.pop(product, None)
        if wake := self._awaited.pop(product, None):
            wake()

    def tempt(self, product: str, stations: Sequence[str]) -> None:
        """Have the product think again when one of these is left, for as long as it stays where it is."""
        for station in self._temptations.pop(product, ()):
            self._tempted[station].pop(product, None)
        if stations:
            self._temptations[product] = stations
        for station in stations:
            self._tempted.setdefault(station, {})[product] = None

    def grant(self, product: str, ticket: int) -> None:
        if self._is_read and product in self._at:
            self.granted[product] = ticket

    def after_next_note(self, product: str, wake: Callable[[], None]) -> None:
        self._awaited[product] = wake

    def is_about_to_ask(self, product: str) -> bool:
        """Whether nothing holds up one of this host's products, but perhaps a queue."""
        announcer = self._placed.get(product) or self._queued.get(product)
        return announcer is not None and ((wait := announcer.progress().wait) is None or wait.kind == "slot")

    def sees(self, product: str) -> bool:
        """Whether a scene has room for it and for all who are ahead of it."""
        room = self._room()
        return room > 0 and (product in self._placed or product in islice(self._queued, room))

    def scene(self, also: Iterable[str] = ()) -> Scene | None:
        """None if the plant holds too many. `also` are products that must be in it, if they are known."""
        if (room := self._room()) <= 0:
            return None
        own = {**self._placed, **dict(islice(self._queued.items(), room))}
        own |= {product: self._queued[product] for product in also if product in self._queued}
        remote = [*chain(*self._remote.values())]
        remote = [each for each in remote if each.holds] + [each for each in remote if not each.holds][:room]
        depth = max(LEAST_DEPTH, VISITS_A_PLAY // (len(own) + len(remote) or 1))
        floor, announced = self._present(own.values())
        journeys = [self._journey(each, floor, depth) for each in announced]
        return Scene(self.plant, floor, journeys + remote, depth, _is_stream(announced))

    def shared(self) -> tuple[Journey, ...] | None:
        """For the other hosts, if any of them makes forecasts."""
        if not self._is_read:
            return None
        own = list(islice(chain(self._placed.values(), self._queued.values()), MAX_PRODUCTS))
        floor, announced = self._present(own)
        return tuple(self._journey(each, floor, SHARED_VISITS // len(own)) for each in announced)

    def set_remote(self, shard: int, journeys: Sequence[Journey] | None) -> None:
        if journeys is None:
            self._remote.pop(shard, None)
            return
        self.open()
        stations = self._layout.station.keys()
        self._remote[shard] = [
            each
            for each in journeys[:MAX_PRODUCTS]
            if stations >= {*filter(None, [each.holds]), *(visit.station for visit in each.visits)}
        ]

    def _present(self, products: Iterable[Announcer]) -> tuple[Floor, list[Progress]]:
        announced, types, now = [each.progress() for each in products], self._types, self._now()
        if self.plant.by_turns:
            types = types.copy()
            announced = in_turn(self._layout, announced, types, now)
        return self.plant.floor(self._view, now, types), announced

    def _room(self) -> int:
        remote = sum(each.holds is not None for each in chain(*self._remote.values()))
        return MAX_PRODUCTS - len(self._placed) - remote

    def _journey(self, progress: Progress, floor: Floor, depth: int) -> Journey:
        itinerary = self._itineraries.get(progress.order.id)
        if not (itinerary and itinerary.serves(self._layout, progress)):
            itinerary = self._itineraries[progress.order.id] = Itinerary(self.plant, progress)
        return itinerary.journey(progress, floor, self._view, depth)

    def _leave(self, product: str) -> None:
        if self.set_ups:
            self.set_ups.pop(product, None)
        if self._temptations:
            self.tempt(product, ())
            if station := self._at.get(product):
                for other in list(islice(self._tempted.get(station.id, ()), 1 if self.is_crowded else WOKEN)):
                    (self._placed.get(other) or self._queued[other]).reconsider()


def _is_stream(products: Sequence[Progress]) -> bool:
    """Whether like products are being ordered one after another."""
    times = sorted(each.accepted for each in products)
    apart = sum(later - earlier > SAME_LOT for earlier, later in pairwise(times))
    return 2 * apart >= len(times) > 0 and all(
        each.order.steps == products[0].order.steps for each in products
    )
