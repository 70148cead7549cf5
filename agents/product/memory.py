"""All that a product remembers. It is stored after every change, and is enough to go on after a crash."""

from pydantic import BaseModel, Field

from agents.store.journal import Aliased
from bus.messages import Action, Status
from pta_mpc.model.order import WorkOrder


class Reservation(BaseModel):
    """The product's request to enter the first station of `ways[0]`."""

    ticket: int
    ways: tuple[tuple[str, ...], ...]
    permitted: bool
    """By the traffic agent, or for want of one."""
    granted: bool = False

    @property
    def station(self) -> str:
        return self.ways[0][0]


class Task(BaseModel):
    """What the product has asked its station to do."""

    ticket: int
    action: Action
    since: float
    in_doubt: str | None = None
    """Why nobody knows whether it was done. Only an operator can end this."""
    announced: bool = False


class Memory(Aliased):
    order: WorkOrder
    accepted: float
    at: str
    """The start, until it is loaded."""
    inside: bool = False
    processed: bool = False
    """The stay at `at` is over."""
    steps_done: int = 0
    path: tuple[str, ...] = ()
    route: tuple[str, ...] = ()
    """The plan, from `at` on."""
    permitted: tuple[str, ...] = ()
    """The way on from `at` that the zone's traffic agent counts on."""
    seen: list[tuple[str, int]] = Field(default_factory=list)
    """The states that it has left since the last change of health."""
    resets: dict[str, float] = Field(default_factory=dict)
    """When the move that last reset each clock was commanded."""
    latest_resets: dict[str, float] = Field(default_factory=dict)
    """When that move began at the latest. A guard's `min` counts from here, to be on the safe side."""

    tickets: int = 0
    entered_with: int = 0
    """The last ticket from before it came to `at`."""
    reservation: Reservation | None = Field(default=None, alias="booking")
    task: Task | None = Field(default=None, alias="errand")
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

    cancelled: bool = False
    expired: str | None = None
    """The cause."""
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

    def steps_left(self, scrap: str | None) -> tuple[str, ...]:
        """The steps that remain; for an expired product, the scrap station."""
        if self.expired is not None:
            return (scrap,) if scrap else ()
        return self.order.steps[self.steps_done :]

    @property
    def moving_to(self) -> str | None:
        return (
            self.reservation.station
            if self.reservation and self.task and self.task.action == "move"
            else None
        )
