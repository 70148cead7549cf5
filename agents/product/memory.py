"""All that a product remembers. It is stored after every change, and is enough to go on after a crash."""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field, with_config

from agents.messages import Job
from agents.store.journal import Aliased
from bus.messages import Action, Status
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder, due_time
from pta_mpc.model.steps import Steps


@dataclass(slots=True)
class Reservation:
    """The product's request to enter the first station of `ways[0]`. Its own stands for being unloaded."""

    ticket: int
    ways: tuple[tuple[str, ...], ...]
    permitted: bool
    """By the traffic agent, or for want of one."""
    granted: bool = False

    @property
    def station(self) -> str:
        return self.ways[0][0]


@dataclass(slots=True)
class Task:
    """What the product has asked its station to do."""

    ticket: int
    action: Action
    since: float
    in_doubt: str | None = None
    """Why nobody knows whether it was done. Only an operator can end this."""
    overdue: str | None = None
    """That no answer has come in time. A late one ends this, as does an operator."""
    deferred: bool = False
    """It has not `Begun`, as the station may have to end its work on another type first."""


@dataclass(slots=True, kw_only=True)
class Doubt:
    """The controller has lost track of the product. Nothing is commanded until an operator has looked."""

    reason: str
    since: float
    """When it was last known to be at `at`."""
    places: tuple[str, ...] = ()
    """Where else it may be. It holds a slot in each."""
    action: Action | None = None
    """What may have been done to it."""


@with_config(Aliased.model_config)
@dataclass(slots=True, kw_only=True)
class Memory:
    order: WorkOrder
    accepted: float
    at: str
    """The start, until it is loaded."""
    inside: bool = False
    entered: float | None = None
    """When it came to `at`."""
    processed: bool = False
    """The stay at `at` is over."""
    steps_done: int = 0
    rework: Steps = ()
    """Steps that verdicts have added. They come before the rest of the order's."""
    judged: bool = False
    """A verdict at `at` has changed its steps, and `permitted` is from before that."""
    batch: int = 0
    """How many products started together with it at `at`, once they have."""
    path: tuple[str, ...] = ()
    route: tuple[str, ...] = ()
    """The plan, from `at` on."""
    permitted: tuple[str, ...] = ()
    """The way on from `at` that the zone's traffic agent counts on."""
    seen: list[tuple[str, int]] = field(default_factory=list)
    """The states that it has left since the last change of health."""
    resets: dict[str, float] = field(default_factory=dict)
    """When the move that last reset each clock was commanded."""
    latest_resets: dict[str, float] = field(default_factory=dict)
    """When that move began at the latest. A guard's `min` counts from here, to be on the safe side."""

    tickets: int = 0
    admission: int = 0
    """The ticket of its request to be one of the layout's `max_products`, while it has made one."""
    admitted: bool = False
    may_unload: bool = False
    """It is at the head of its belt."""
    entered_with: int = 0
    """The last ticket from before it came to `at`."""
    reservation: Annotated[Reservation | None, Field(alias="booking")] = None
    task: Annotated[Task | None, Field(alias="errand")] = None
    ready_since: float
    """When it began to wait for its next slot. A change of plan does not cost it its turn."""
    setbacks: int = 0
    """Failed commands in a row."""
    last_setback: str | None = None
    retry_at: float = 0
    stuck: bool = False
    stalled: bool = False
    requests: tuple[str, ...] = ()
    """The latest operator requests, to know their repeats."""

    doubt: Doubt | None = None
    clock_doubt: str | None = None
    """Why its clocks cannot be trusted. An open command ends, and then it waits for an operator."""
    denied: int = 0
    """The ticket of the latest command that, by an operator's word, did not move it."""
    announced: bool = False
    """That it is held."""
    unannounced_rework: str | None = None
    """The cause of rework that has yet to be made known."""

    cancelled: bool = False
    expired: str | None = None
    """The cause."""
    scrapped: bool = False
    """The cause is a verdict, and not a clock."""
    left: float | None = None
    """When it left the plant, or was given up before entering."""
    appraisal: tuple[float, float, float] | None = None
    """Value, price and κ of the whole path, once delivered."""

    status: Status = "queued"
    version: int = 0
    started: float | None = None
    finished: float | None = None
    blocked_since: float | None = None
    blocked_time: float = 0
    reroutes: int = 0

    def steps_left(self, scrap: str | None) -> Steps:
        """The steps that remain; for an expired product, the scrap station."""
        if self.expired is not None:
            return (scrap,) if scrap else ()
        return self.rework + self.order.steps[self.steps_done :]

    def has_steps_left(self, layout: Layout) -> bool:
        if self.expired is not None:
            return layout.scrap is not None
        return self.steps_done < len(self.order.steps) or bool(self.rework)

    def job(self, layout: Layout, on_the_clock: bool, after: str | None = None) -> Job:
        """`after` is a station whose steps are left out."""
        order, steps = self.order, self.steps_left(layout.scrap)
        done = layout.station[after].steps_done(steps, 0) if after else 0
        return Job(steps[done:], order.type, due_time(order, self.accepted), on_the_clock)

    def resets_with_move(self, layout: Layout) -> dict[str, float]:
        """As `resets` will be once the move that is under way is done."""
        if self.task and (target := self.moving_to) and (clocks := layout.link[self.at, target].reset):
            return self.resets | dict.fromkeys(clocks, self.task.since)
        return self.resets

    @property
    def held_for(self) -> str | None:
        """The question that an operator has to answer."""
        if self.task:
            return self.task.in_doubt or self.task.overdue
        return self.doubt.reason if self.doubt else self.clock_doubt

    @property
    def action(self) -> Action | None:
        """The command that is open, or may have been when the controller lost track."""
        return self.task.action if self.task else self.doubt.action if self.doubt else None

    @property
    def places(self) -> tuple[str, ...]:
        """Every station that it may physically be in."""
        here = self.at if self.inside or self.action == "load" else None
        others = self.doubt.places if self.doubt else ()
        return tuple(dict.fromkeys(filter(None, (here, self.moving_to, *others))))

    @property
    def moving_to(self) -> str | None:
        task = self.task
        return self.reservation.ways[0][0] if task and task.action == "move" and self.reservation else None
