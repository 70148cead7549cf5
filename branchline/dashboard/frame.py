"""All that the page shows at one moment, in bounded size."""

import heapq
from collections import Counter
from collections.abc import Iterator
from typing import Literal

from pydantic import BaseModel

from branchline.dashboard.alarms import Alarm
from branchline.dashboard.events import Event
from branchline.dashboard.history import History
from branchline.dashboard.series import Point, series_of
from branchline.dashboard.timeline import Activity, activity_of, next_of
from branchline.waits import resource_holders
from bus.messages import Health, ProductStatus, Status
from pta_mpc.model.layout import Layout

MAX_TOKENS = 2000
TOKENS_A_STATION = 3
MAX_ROWS = 100
MAX_HOLDERS = 12
_Mode = Literal["live", "shadow", "simulation", "paused"]


class Trouble(BaseModel):
    state: Health
    reason: str | None = None
    maintenance: bool = False
    equipment: Health | None = None
    links_down: tuple[str, ...] = ()
    alarm: str | None = None
    """It holds something other than the controller believes."""


class Token(BaseModel):
    """A product on the map."""

    id: str
    status: Status
    activity: Activity
    at: str
    to: str | None
    progress: float
    """The share of the way to `to`, by the link's duration."""


class Row(BaseModel):
    id: str
    status: Status
    activity: Activity
    at: str | None
    to: str | None
    """Where it moves to, or the station that it waits for."""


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
    activities: dict[Activity, int]
    """The same products as in `counts`, by what they are doing."""
    queues: dict[str, int]
    """How many products queue at each entry, loaded or not."""
    delivered: int
    products: list[Row]
    """The first few: blocked, running, queued, and then the latest to finish."""
    alarms: list[Alarm]
    """The most urgent of those that stand."""
    alarm_count: int
    unacknowledged: int
    alarms_raised: int
    """The `number` of the latest alarm."""
    events: list[Event]
    series: list[Point]
    simulation: Controls | None = None
    replay_length: float | None = None


def _urgency(product: ProductStatus, activity: Activity) -> tuple[bool, bool, bool, float]:
    over = activity == "finished"
    return over, activity != "blocked", activity == "queued", -product.time if over else product.accepted


def _row(product: ProductStatus, activity: Activity) -> Row:
    at = product.at if product.inside else None
    return Row(id=product.id, status=product.status, activity=activity, at=at, to=next_of(product))


def frame_of(history: History, stale: str | None) -> Frame:
    state = history.state
    layout, products = state.layout, list(state.current_products().values())
    stations = dict(_troubles(history))
    doing = {each.id: activity_of(each, layout) for each in products}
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
                Token(
                    id=product.id,
                    status=product.status,
                    activity=doing[product.id],
                    at=at,
                    to=product.moving_to,
                    progress=progress,
                )
            )
    held = resource_holders(layout, inside) if layout else {}
    rows = heapq.nsmallest(MAX_ROWS, products, key=lambda each: _urgency(each, doing[each.id]))
    standing = list(history.alarms)
    queued = (each for each in products if doing[each.id] == "queued")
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
        activities=Counter(doing.values()),
        queues=Counter(each.order.start for each in queued),
        products=[_row(each, doing[each.id]) for each in rows],
        alarms=history.alarms.most_urgent(MAX_ROWS),
        alarm_count=len(standing),
        unacknowledged=sum(alarm.acknowledged is None for alarm in standing),
        alarms_raised=history.alarms.raised,
        events=history.events.latest(MAX_ROWS)[: -MAX_ROWS - 1 : -1],
        series=series_of(history.deliveries, history.time),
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
        elif health.state != "up" or health.links_down or health.alarm:
            yield name, Trouble.model_validate(health, from_attributes=True)


def _progress(layout: Layout, product: ProductStatus, now: float) -> float:
    link = layout.link.get((product.at or "", product.moving_to or ""))
    return min(0.85, max(0, now - product.time) / link.duration) if link and link.duration else 0
