"""A user's own policy: a function that gives each candidate a value."""

import math
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real

from pta_mpc.model.layout import Layout
from pta_mpc.policies.base import Policy
from pta_mpc.query import Plan, PolicyFailed, Query, Work
from pta_mpc.search.candidates import cheapest_candidates
from pta_mpc.search.measures import rank
from pta_mpc.search.space import Space
from pta_mpc.search.spaces import Spaces

MAX_CANDIDATES = 100
STEPS_PER_CALL = 400
"""A whole slice, so that the host has a turn between any two calls of a slow function."""
MAX_CAUSE = 300


@dataclass(frozen=True, slots=True)
class Way:
    """A candidate route, as a registered policy sees it."""

    route: tuple[str, ...]
    """Station ids, from the present station to the last."""
    price: float
    """Of its stations and links, and of its lateness."""
    kappa: float
    """The Path Commitment Measure: 1 without ways round, and near 0 with many."""
    layout: Layout = field(repr=False)


class Custom(Policy):
    def __init__(self, name: str, function: Callable[[Way], float]) -> None:
        self.name, self.function = name, function

    def plans(self, spaces: Spaces, query: Query, by_first_move: bool) -> Work[list[Plan]]:
        space = yield from spaces.space(query.steps, query.failures)
        candidates, complete = yield from cheapest_candidates(space, query, MAX_CANDIDATES)
        best: dict[tuple[str, ...], Plan] = {}
        for candidate in candidates:
            plan = self._valued(candidate, space.layout)
            if plan.value < math.inf:
                rival = best.get(key := plan.route[:2] if by_first_move else (), plan)
                best[key] = min(rival, plan, key=lambda each: rank(space, each))
            if space.meter.spend(STEPS_PER_CALL):
                yield
        if candidates and not best:
            raise PolicyFailed(
                f"the policy {self.name!r} gave an infinite value for every route from {query.at} that it "
                f"was handed ({len(candidates)})"
            )
        return [replace(plan, exact=complete, gap=0 if complete else math.inf) for plan in best.values()]

    def assess(self, space: Space, query: Query, route: Sequence[str]) -> Work[Plan | None]:
        plan = yield from super().assess(space, query, route)
        return plan if plan and (plan := self._valued(plan, space.layout)).value < math.inf else None

    def _valued(self, plan: Plan, layout: Layout) -> Plan:
        try:
            given = self.function(Way(plan.route, plan.price, plan.kappa, layout))
            value = float(given) if isinstance(given, Real | Decimal) else math.nan
        except (Exception, SystemExit) as error:
            raise self._failure(f"raised {describe(error)}", plan) from error
        if not value > -math.inf:
            shown = "NaN" if math.isnan(value) else "minus infinity"
            shown = shown if isinstance(given, Real | Decimal) else f"a value of type {type(given).__name__}"
            raise self._failure(f"gave {shown} instead of a number", plan)
        return replace(plan, value=value)

    def _failure(self, what: str, plan: Plan) -> PolicyFailed:
        route = " ".join(plan.route if len(plan.route) <= 12 else (*plan.route[:10], "…", plan.route[-1]))
        return PolicyFailed(f"the policy {self.name!r} {what}, for the route {route}")


def describe(error: BaseException) -> str:
    """One short line that any message can carry."""
    text = " ".join(traceback.format_exception_only(error)[0].split())[:MAX_CAUSE]
    return text.encode(errors="replace").decode()
