"""Fitting a stored state to the layout that the host is started with."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise

from pydantic import BaseModel

from agents.host.delivery import Unsent
from agents.host.placement import Placement
from agents.interface import Services
from agents.messages import CARRIERS, AgentMessage, AskSlot, Booked, FreeSlot, Permitted, ToStation, ToTraffic
from agents.product.memory import Memory
from agents.station.agent import Slot, SlotRequest
from agents.store.journal import record_key
from agents.traffic.books import Books
from agents.traffic.itinerary import Booking
from agents.traffic.places import Places
from pta_mpc.model.errors import LayoutError
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import check_names
from pta_mpc.model.values import MAX_AMOUNT
from pta_mpc.query import Query, Unsatisfiable, finish


class Owner(BaseModel):
    """Whose state this is."""

    plant: str
    shard: int
    shards: int
    layout: Layout


def fit_state(services: Services) -> None:
    """Adapt the store to a changed layout, or raise `LayoutError` and leave it untouched."""
    journal, layout, settings = services.journal, services.layout, services.settings
    before = journal.fetch("owner", "", Owner)
    if before and (before.plant, before.shard, before.shards) != (
        layout.name,
        settings.shard,
        settings.shards,
    ):
        raise LayoutError(
            f"the state belongs to shard {before.shard}/{before.shards} of the plant {before.plant!r}, "
            f"not to shard {settings.shard}/{settings.shards} of {layout.name!r}; use another folder"
        )
    if before and before.layout.digest == layout.digest:
        return
    if before:
        try:
            _adapt(services, before.layout)
        except LayoutError as error:
            advice = "run the earlier layout until that product has left"
            raise LayoutError(
                f"the changed layout does not fit the stored state: {error}; {advice}"
            ) from None
    journal.save(
        "owner", "", Owner(plant=layout.name, shard=settings.shard, shards=settings.shards, layout=layout)
    )
    journal.commit()


def _adapt(services: Services, old: Layout) -> None:
    journal, layout = services.journal, services.layout
    products = [memory for memory in journal.load("product", Memory).values() if memory.left is None]
    slots = list(journal.load("slot", Slot).values())
    for memory in products:
        try:
            _fit_product(memory, services)
        except (LayoutError, Unsatisfiable) as error:
            raise LayoutError(f"product {memory.order.id!r} at {memory.at}: {error}") from None
    shards = services.settings.shards
    changed = _structure(old, shards) != _structure(layout, shards)
    if changed and shards == 1:
        _rebook(services, products, slots)
    elif changed:
        booked = [(slot.station, slot.product) for slot in slots]
        booked += (
            (each.ask.station, each.ask.product)
            for each in journal.load("slot-request", SlotRequest).values()
        )
        waiting = [memory.order.id for memory in products] + [product for _, product in booked]
        waiting += (key.partition("\n")[2] for key in journal.load_json("booking"))
        waiting += (
            message.product
            for unsent in journal.load("parcel", Unsent).values()
            for message in unsent.messages
        )
        if waiting:
            cause = (
                "with several hosts, stations, links, capacities and resources change only in an empty plant"
            )
            raise LayoutError(f"product {waiting[0]!r} is in flight, and {cause}")
    for memory in products:
        journal.save("product", memory.order.id, memory)


def _structure(layout: Layout, shards: int) -> object:
    """All that the books of stations and zones depend on."""
    stations = {
        each.id: (each.capacity, each.keeps_order, each.halt, each.works_in_batches)
        for each in layout.stations
    }
    return stations, set(layout.link), layout.resource, Placement(layout, shards).stations


def _fit_product(memory: Memory, services: Services) -> None:
    layout = services.layout
    steps = () if memory.expired is not None else memory.steps_left(None)
    check_names(layout, memory.at, steps)
    if memory.moving_to and (memory.at, memory.moving_to) not in layout.link:
        raise LayoutError(f"it is on its way to {memory.moving_to}, over a link that is gone")
    if steps and not memory.cancelled:
        route = finish(
            services.planner.search(Query(memory.moving_to or memory.at, steps, slack=MAX_AMOUNT))
        ).route
    else:
        route = (memory.moving_to or memory.at,)
    if not _exists(layout, memory.route) or not memory.route:
        memory.route = (memory.at, *route) if memory.moving_to else route
    if not _exists(layout, (memory.at, *memory.permitted)):
        memory.permitted = ()


def _exists(layout: Layout, route: tuple[str, ...]) -> bool:
    return all(pair in layout.link for pair in pairwise(route))


def _bookings_of(memory: Memory, services: Services) -> Iterator[Booking]:
    """Call off what the product has only asked for, and say what it then holds in each zone."""
    layout, zones, product = services.layout, services.zones, memory.order.id
    if not memory.task:
        memory.reservation = None
    booked = memory.reservation and memory.reservation.ways[0]
    way = booked if booked and _exists(layout, booked) else memory.permitted
    if not way or (booked and way[0] != booked[0]):
        way = memory.route[1:] if memory.inside else memory.route
    if memory.reservation:
        memory.reservation.ways = (way,)
    source = memory.at if memory.inside else None
    own = zones.at.get(source or "")
    memory.permitted, memory.stalled = way if own and not memory.doubt else (), False
    memory.admission, memory.admitted, memory.may_unload = 0, False, False
    stands_in = memory.places if memory.doubt else memory.places[:1] if source else ()
    entered = zones.of_move(source, way[0]) if booked else None
    for zone in dict.fromkeys(filter(None, (*map(zones.at.get, stands_in), entered))):
        here = (
            place for name in stands_in if zones.at.get(name) == zone for place in Places(layout).at(name)
        )
        yield Booking(
            zone=zone,
            source=source,
            claim=() if memory.doubt else zones.claim(zone, source, way),
            moving=zone == entered,
            holds={place.name: product for place in here},
            routeless=memory.doubt is not None,
            job=memory.job(layout, False, after=source),
        )


def _rebook(services: Services, products: list[Memory], slots: list[Slot]) -> None:
    """Call off all that is only asked for, and write the traffic agents' books anew from the products."""
    journal, layout = services.journal, services.layout
    held = dict.fromkeys((station, memory.order.id) for memory in products for station in memory.places)
    for station, count in Counter(station for station, _ in held).items():
        if station not in layout.station or count > layout.station[station].slots:
            raise LayoutError(f"{station} holds {count} products, more than its new capacity")
    ranks = {key.partition("\n")[2]: each.ranks for key, each in journal.load("booking", Booking).items()}
    bookings: defaultdict[str, dict[str, Booking]] = defaultdict(dict)
    for memory in sorted(products, key=lambda memory: memory.ready_since):
        for booking in _bookings_of(memory, services):
            booking.ranks = {
                place: rank
                for place, rank in ranks.get(memory.order.id, {}).items()
                if place in booking.holds
            }
            bookings[booking.zone][memory.order.id] = booking
    books = {zone: Books(zone, services) for zone in bookings}
    for zone, inside in bookings.items():
        if not books[zone].restore(inside):
            raise LayoutError(f"the products {', '.join(inside)} could deadlock")
    for kind in ("booking", "admitted", "way-request", "slot-request", "start-request"):
        for key in journal.load_json(kind):
            journal.save(kind, key, None)
    for each in books.values():
        each.save_all()
    for slot in slots:
        if (slot.station, slot.product) not in held:
            journal.save("slot", record_key(slot.station, slot.product), None)

    def still_counts(message: AgentMessage) -> bool:
        if isinstance(message, ToStation):
            return (message.station, message.product) in held and not isinstance(message, FreeSlot | AskSlot)
        if isinstance(message, ToTraffic) and message.zone == CARRIERS:
            return True
        return not isinstance(message, ToTraffic | Permitted | Booked)

    for key, unsent in journal.load("parcel", Unsent).items():
        unsent.messages = list(filter(still_counts, unsent.messages))
        journal.save("parcel", key, unsent)
