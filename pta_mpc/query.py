"""What a planner is asked, and what it answers."""

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from pta_mpc.model.layout import Layout
from pta_mpc.model.steps import Steps

T = TypeVar("T")

Work = Generator[None, None, T]
"""A computation that pauses every millisecond or two, so that an event loop can run in between."""


def finish(work: Work[T]) -> T:
    """Run a computation to its end without pausing."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        result: T = end.value
        return result


class Failures(NamedTuple):
    """The stations and links that are out of use."""

    stations: frozenset[str] = frozenset()
    links: frozenset[tuple[str, str]] = frozenset()


HEALTHY = Failures()


@dataclass(frozen=True, eq=False, slots=True)
class Outlook:
    """Live estimates that replace the layout's figures. Compared by identity, to be a cheap cache key."""

    mtbf: Mapping[str, float] = field(default_factory=dict)
    mttr: Mapping[str, float] = field(default_factory=dict)
    degraded: frozenset[str] = frozenset()


class Query(NamedTuple):
    """A product's situation. The steps that `at` offers count as done there."""

    at: str
    steps: Steps
    failures: Failures = HEALTHY
    policy: str = "pcm"
    beta: float = 1
    deadline: float | None = None
    due: float | None = None
    lateness_price: float = 0
    clocks: tuple[tuple[str, float], ...] = ()
    """The clocks' values now; those not named are 0."""
    stay: float | None = None
    """Seconds of the least stay at `at` that are still to come. None: all of it."""
    slack: float = 0
    """Seconds by which every upper bound on a clock may be passed."""
    stranding_price: float | None = None
    outlook: Outlook | None = None
    waiting_price: float | None = None
    """Of a second, for a policy that prices time. None: the layout's."""

    def price_of_time(self, layout: Layout) -> float:
        return layout.waiting_price if self.waiting_price is None else self.waiting_price

    def first_stay(self, layout: Layout) -> float:
        return layout.station[self.at].visit_time(self.steps) if self.stay is None else self.stay


@dataclass(frozen=True, slots=True)
class Plan:
    """A route and what it is worth."""

    route: tuple[str, ...]
    """Station ids, from the present station to the last."""
    value: float
    """V under the policy."""
    price: float
    kappa: float
    exact: bool = True
    """Whether the route is proven optimal."""
    gap: float = 0
    """No route has a V below `value - gap`. Infinite where nothing is known of the other routes."""
    leave_after: float = 0
    """Seconds from now to the earliest end of the present stay with which all later bounds can be met."""
    leave_by: float = math.inf
    """Seconds from now to the latest such end."""
    chance: float | None = None
    """Estimated probability of getting through, where the policy computes it."""
    seconds: float | None = None
    """The expected time to the finish on an empty floor, where the policy has priced it into V."""


class Unsatisfiable(Exception):
    """No route completes the order. The message says which step is cut off, and by what."""

    proven = True
    """Whether it is certain that there is no route. It is not for `Undecided` and `PolicyFailed`."""
    verdict = "UNSAT"
    """What a command prints before the cause."""

    def __init__(
        self, cause: str, step: str | None = None, repairs: tuple[str, ...] = (), timing: bool = False
    ) -> None:
        super().__init__(cause)
        self.step = step
        """The first step that cannot be done."""
        self.repairs = repairs
        """Failed stations, and links as `a->b`, that cut the step off."""
        self.timing = timing
        """Routes exist, but none meets the bounds on the clocks."""


class Undecided(Unsatisfiable):
    """The search used up its steps with neither a route nor a proof that there is none."""

    proven = False
    verdict = "Undecided"

    def __init__(self, cause: str, step: str | None = None, ask_again_after: float = math.inf) -> None:
        super().__init__(cause, step)
        self.ask_again_after = ask_again_after
        """Seconds until a clock passes one of its bounds, which may settle the question."""


class PolicyFailed(Unsatisfiable):
    """The policy is not installed, has raised an exception, or has given a value that is no number."""

    proven = False
    verdict = "No plan"
