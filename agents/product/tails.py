"""The stations after a product's last bound that can hold up those behind it, whose clocks still run."""

from collections.abc import Iterator, Sequence

from agents.interface import Services
from agents.messages import Tail
from agents.product.memory import Memory
from pta_mpc.model.layout import Link
from pta_mpc.model.station import Station

MAX_TAIL = 24
SLOW = 0.5
"""A station that takes less than this share of the slowest one's time for a product makes no queue."""


def tail_of(memory: Memory, services: Services, route: Sequence[str], length: int, most: int | None) -> Tail:
    """What follows the first `length` stations of `route`: `most` of them, or to just past the last slow one.

    It ends where nobody has to wait, and before it comes round to an earlier station again.
    """
    layout, steps = services.layout, memory.steps_left(None)
    done, paces, tail = 0, [], list[tuple[str, ...]]()
    for index, name in enumerate(route[: length + (MAX_TAIL if most is None else most)]):
        station = layout.station[name]
        if index >= length:
            if name in route[: length - 1] or layout.station[route[index - 1]].capacity == "unlimited":
                break
            twins = _twins(memory, services, route[index - 1 : index + 2], done)
            tail.append((name, *twins))
        link = layout.link.get((route[index - 1], name)) if index else None
        paces.append(_pace(station, link, station.visit_time(steps, done), memory.order.type))
        done = station.steps_done(steps, done)
    if most is not None:
        return tuple(tail)
    least = SLOW * max(paces)
    slow = [count for count, pace in enumerate(paces[length:], 1) if pace > least]
    return tuple(tail[: slow[-1] + 1]) if slow else ()


def _pace(station: Station, link: Link | None, stay: float, type: str | None) -> float:
    """Seconds for each product, at the worst. Those ahead may have other work there."""
    times = station.operations.values() if isinstance(station.operations, dict) else ()
    work = max(stay, station.duration, *filter(None, times)) + station.longest_setup(type)
    return (
        work + (station.batch.wait if station.batch else 0) + (link.duration if link else 0)
    ) / station.slots


def _twins(memory: Memory, services: Services, three: Sequence[str], done: int) -> Iterator[str]:
    """The stations that it would as soon take in place of the middle one, when it gets there."""
    if len(three) < 3 or not memory.order.waiting_price:
        return
    layout, steps, (before, name, after) = services.layout, memory.steps_left(None), three
    own = layout.station[name]
    for twin in map(layout.station.__getitem__, layout.onward[before]):
        if (
            twin is not own
            and (twin.id, after) in layout.link
            and twin.steps_done(steps, done) == own.steps_done(steps, done)
            and (twin.through or twin.steps_done(steps, done) > done)
            and twin.price <= own.price
            and not twin.standby
            and twin.id not in services.view.obstacles.stations
        ):
            yield twin.id
