"""All that the page shows at one moment, in bounded size."""

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Literal

from pydantic import BaseModel

from branchline.dashboard.history import Event, History
from branchline.waits import resource_holders
from bus.messages import USABLE, Health, ProductStatus, Status
from pta_mpc.model.layout import Layout

MAX_TOKENS = 2000
TOKENS_A_STATION = 3
MAX_ROWS = 100
MAX_HOLDERS = 12
POINTS = 30
_Mode = Literal["live", "shadow", "simulation", "paused"]
_HELD = "needs an operator"
_STEPS = (1, 2, 5, 10, 20, 30, 60, 120)
"""Seconds that one point of a chart may span."""


class Alarm(BaseModel):
    severity: Literal["fault", "warning"]
    text: str
    station: str | None = None
    product: str | None = None


class Trouble(BaseModel):
    state: Health
    reason: str | None = None
    maintenance: bool = False
    equipment: Health | None = None
    links_down: tuple[str, ...] = ()


class Token(BaseModel):
    """A product on the map."""

    id: str
    status: Status
    at: str
    to: str | None
    progress: float
    """The share of the way to `to`, by the link's duration."""


class Row(BaseModel):
    id: str
    status: Status
    at: str | None


class Point(BaseModel):
    time: float
    """Of its end."""
    throughput: float
    """Deliveries a second."""
    lead_time: float | None


class Controls(BaseModel):
    speed: float | None
    """None where it cannot be changed."""
    paused: bool
    failed: list[str]


class Frame(BaseModel):
    plant: str
    layout: str | None
    """Changes whenever the drawing does."""
    stale: str | None
    """Why this is not the plant's present state. None while it is."""
    mode: _Mode
    time: float
    stations: dict[str, Trouble]
    """Those that are anything but plainly up, resources too."""
    held: dict[str, list[str]]
    """The first few products that hold each resource. One that is free is absent."""
    inside: int
    occupancy: dict[str, int]
    tokens: list[Token]
    counts: dict[Status, int]
    delivered: int
    products: list[Row]
    """The first few: blocked, running, queued, and then the latest to finish."""
    alarms: list[Alarm]
    alarm_count: int
    events: list[Event]
    series: list[Point]
    simulation: Controls | None = None
    replay_length: float | None = None


def _urgency(product: ProductStatus) -> tuple[bool, bool, bool, float]:
    over = product.finished is not None and not product.inside
    return over, product.status != "blocked", not product.inside, -product.time if over else product.accepted


def frame_of(history: History, stale: str | None) -> Frame:
    state = history.state
    layout, products = state.layout, list(state.current_products().values())
    stations = dict(_troubles(history))
    occupancy: Counter[str] = Counter()
    tokens: list[Token] = []
    inside = sorted(
        (each for each in products if each.inside and each.at), key=lambda each: not each.moving_to
    )
    for product in inside:
        occupancy[at := product.at or ""] += 1
        if layout and len(tokens) < MAX_TOKENS and (product.moving_to or occupancy[at] <= TOKENS_A_STATION):
            progress = _progress(layout, product, history.time)
            tokens.append(
                Token(id=product.id, status=product.status, at=at, to=product.moving_to, progress=progress)
            )
    held = resource_holders(layout, inside) if layout else {}
    rows = heapq.nsmallest(MAX_ROWS, products, key=_urgency)
    hindered = [
        each for each in products if each.status == "blocked" or (each.status == "expired" and each.inside)
    ]
    hindered.sort(key=lambda each: not _is_held(each))
    alarms = [
        *_station_alarms(stations),
        *_holding_alarms(history),
        *_product_alarms(hindered[:MAX_ROWS]),
        *_host_alarms(history),
    ]
    return Frame(
        plant=state.topics.plant,
        layout=state.layout_stamp,
        stale=stale,
        mode=_mode(history),
        time=history.time,
        stations=stations,
        held={name: holders[:MAX_HOLDERS] for name, holders in held.items()},
        inside=len(inside),
        occupancy=occupancy,
        tokens=tokens,
        counts=Counter(each.status for each in products),
        delivered=history.delivered,
        products=[Row(id=each.id, status=each.status, at=each.at if each.inside else None) for each in rows],
        alarms=sorted(alarms, key=lambda alarm: (not alarm.text.startswith(_HELD), alarm.severity))[
            :MAX_ROWS
        ],
        alarm_count=len(alarms) + max(0, len(hindered) - MAX_ROWS),
        events=list(islice(reversed(history.events), MAX_ROWS)),
        series=_series(history),
    )


def _mode(history: History) -> _Mode:
    hosts = history.state.hosts.values()
    if any(host.shadow for host in hosts):
        return "shadow"
    if any(host.simulated for host in hosts):
        return "paused" if history.paused else "simulation"
    return "live"


def _troubles(history: History) -> Iterator[tuple[str, Trouble]]:
    state = history.state
    for name in (*state.layout.resource, *state.layout.station) if state.layout else ():
        if (health := state.health.get(name)) is None:
            yield name, Trouble(state="offline", reason="nothing is known of it")
        elif health.state != "up" or health.links_down:
            yield name, Trouble.model_validate(health, from_attributes=True)


def _progress(layout: Layout, product: ProductStatus, now: float) -> float:
    link = layout.link.get((product.at or "", product.moving_to or ""))
    return min(0.85, max(0, now - product.time) / link.duration) if link and link.duration else 0


def _is_held(product: ProductStatus) -> bool:
    return product.waiting is not None and product.waiting.kind == "operator"


def _product_alarms(products: list[ProductStatus]) -> Iterator[Alarm]:
    for each in products:
        text = f"{_HELD if _is_held(each) else each.status}: {each.reason}"
        yield Alarm(severity="fault", text=text, product=each.id)


def _station_alarms(stations: dict[str, Trouble]) -> Iterator[Alarm]:
    for name, trouble in stations.items():
        if trouble.state != "up":
            mild = (trouble.equipment or trouble.state) in USABLE
            text = ": ".join(filter(None, (None if trouble.maintenance else trouble.state, trouble.reason)))
            text += f"; its equipment is {trouble.equipment}" if trouble.maintenance and not mild else ""
            yield Alarm(severity="warning" if mild else "fault", text=text, station=name)
        if trouble.links_down:
            yield Alarm(
                severity="fault", text=f"cannot send to {', '.join(trouble.links_down)}", station=name
            )


def _holding_alarms(history: History) -> Iterator[Alarm]:
    for name, health in history.state.health.items():
        if health.alarm:
            yield Alarm(severity="fault", text=health.alarm, station=name)


def _host_alarms(history: History) -> Iterator[Alarm]:
    for shard, host in history.state.hosts.items():
        for cause, count in islice(host.dropped.items(), 10):
            yield Alarm(severity="warning", text=f"host {shard} has dropped {count} messages as {cause}")


def _series(history: History) -> list[Point]:
    """Over at most an hour. The step that is still running is left out, as it would look like a fall."""
    if not history.deliveries:
        return []
    span = history.time - min(time for time, _ in history.deliveries)
    step = next((step for step in _STEPS if step * POINTS >= span), _STEPS[-1])
    end = math.floor(history.time / step)
    first = end - min(POINTS, math.ceil(span / step))
    counts, sums = [0] * (end - first), [0.0] * (end - first)
    for time, lead_time in history.deliveries:
        if first <= (index := math.floor(time / step)) < end:
            counts[index - first] += 1
            sums[index - first] += lead_time
    return [
        Point(
            time=(first + index + 1) * step,
            throughput=count / step,
            lead_time=total / count if count else None,
        )
        for index, (count, total) in enumerate(zip(counts, sums, strict=True))
    ]
