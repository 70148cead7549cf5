"""What each product has been doing, spell by spell."""

from typing import Literal, NamedTuple, Self

from pydantic import BaseModel

from branchline.dashboard.conditions import is_stuck
from bus.messages import ProductStatus
from pta_mpc.model.layout import Layout

MAX_SPELLS = 200
MAX_PRODUCTS = 2000
BRIEF = 0.5

Activity = Literal["queued", "moving", "working", "waiting", "blocked", "finished"]


def activity_of(product: ProductStatus, layout: Layout | None) -> Activity:
    """Finer than the status, which calls a product `running` as soon as it is loaded."""
    if product.finished is not None and not product.inside:
        return "finished"
    if is_stuck(product):
        return "blocked"
    if product.moving_to or product.action == "unload":
        return "moving"
    if product.waiting and product.waiting.kind == "setup":
        return "waiting"
    # Recordings of 0.1.0 tell no action, only whether the product waits.
    busy = product.action is not None or not (product.waiting or product.processed)
    if product.inside and busy and _is_work(product, layout):
        return "working"
    return "queued" if not product.inside or len(product.path) == 1 else "moving" if busy else "waiting"


def _is_work(product: ProductStatus, layout: Layout | None) -> bool:
    """A stay that does no step is passing through, unless the order names nothing but its end."""
    if layout is None or (station := layout.station.get(product.at or "")) is None:
        return False
    steps = product.order.steps
    only_end = len(steps) == 1 and steps[0] in layout.station
    return station.steps_done(product.steps_left, 0) > 0 or (only_end and station.capacity != "unlimited")


def next_of(product: ProductStatus) -> str | None:
    """Where it moves to, or the other station that it waits for."""
    station = product.moving_to or (product.waiting.station if product.waiting else None)
    return None if station == product.at else station


class Spell(BaseModel):
    activity: Activity
    at: str | None
    to: str | None
    """Where it moves to, or the station that it waits for."""
    start: float
    end: float | None
    """None while it lasts."""


class Timeline(BaseModel):
    spells: list[Spell]
    """Oldest first. The earliest may be missing."""


class _Change(NamedTuple):
    time: float
    activity: Activity
    at: str | None
    to: str | None


def _change(product: ProductStatus, layout: Layout | None) -> _Change:
    activity = activity_of(product, layout)
    return _Change(
        product.time, activity, product.at, None if activity in ("working", "queued") else next_of(product)
    )


class Timelines:
    def __init__(self) -> None:
        self._changes: dict[str, tuple[_Change, ...]] = {}
        """The product that changed last comes last."""

    def copy(self) -> Self:
        twin = type(self)()
        twin._changes = self._changes.copy()
        return twin

    def note(self, product: ProductStatus, layout: Layout | None) -> None:
        changes, change = self._changes.pop(product.id, ()), _change(product, layout)
        # The id may be in use again, for a new product.
        if changes and changes[0].time < product.accepted:
            changes = ()
        # Every move is asked for first, and the short wait for the answer is no spell of its own.
        if changes and change.time - changes[-1].time <= BRIEF * (changes[-1].activity == "waiting"):
            changes = changes[:-1]
        if changes and changes[-1].activity == change.activity == "moving":
            # A ride over many conveyors is one spell.
            changes = (*changes[:-1], changes[-1]._replace(to=change.to or change.at))
        elif not changes or changes[-1][1:] != change[1:]:
            changes = (*changes[1 - MAX_SPELLS :], change)
        self._changes[product.id] = changes
        if len(self._changes) > MAX_PRODUCTS:
            del self._changes[next(iter(self._changes))]

    def of(self, product: ProductStatus, layout: Layout | None) -> Timeline:
        changes = self._changes.get(product.id) or (_change(product, layout),)
        ends = [*(change.time for change in changes[1:]), None]
        spells = [
            Spell(activity=each.activity, at=each.at, to=each.to, start=each.time, end=end)
            for each, end in zip(changes, ends, strict=True)
            if each.activity != "finished"
        ]
        return Timeline(spells=spells)
