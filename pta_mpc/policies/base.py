"""What the rest of Branchline asks of a policy."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

from pta_mpc.model.layout import Layout
from pta_mpc.query import Plan, Query, Work
from pta_mpc.search.measures import judge
from pta_mpc.search.objective import PRICE, Objective
from pta_mpc.search.routing import first_candidate
from pta_mpc.search.space import Space
from pta_mpc.search.spaces import Spaces


class Policy(ABC):
    """A rule that chooses among the candidates. It keeps no state, as all planners share it."""

    name: str
    uses_beta = False
    uses_stranding_price = False
    uses_outlook = False
    """Whether live estimates change its plans."""
    looks_ahead = False
    """Whether a running product weighs its routes by a forecast of the whole plant."""

    @abstractmethod
    def plans(self, spaces: Spaces, query: Query, by_first_move: bool) -> Work[list[Plan]]:
        """The best candidate, and with `by_first_move` the best by each other one, in any order.

        An empty list is a proof of UNSAT. Its steps must have a limit, and be counted on `spaces.meter`.
        """

    def assess(self, space: Space, query: Query, route: Sequence[str]) -> Work[Plan | None]:
        """Value a given route in O(route); None if it is infeasible."""
        return judge(space, query, PRICE, route)

    def is_additive(self, space: Space, query: Query) -> bool:
        """Whether the rest of a best route is a best route, so that planning again takes no search."""
        return False

    def warning(self, layout: Layout) -> str | None:
        """Why it may not do what a user expects on this layout."""
        return None


class SumPolicy(Policy, Objective):
    """A policy whose V is a function of sums over the route's stations, and which the search minimises."""

    def objective(self, space: Space, beta: float) -> Objective:
        """Itself, or PRICE where every route's V is that of a route with empty sums."""
        return self if beta else PRICE

    def plans(self, spaces: Spaces, query: Query, by_first_move: bool) -> Work[list[Plan]]:
        space = yield from spaces.space(query.steps, query.failures)
        objective = self.objective(space, query.beta)
        if (found := (yield from first_candidate(space, query, objective))) is None:
            return []
        router, best = found
        plans = (yield from router.by_first_move(best)) if by_first_move else [best]
        return plans if objective is self else [self._from_price(plan, query.beta) for plan in plans]

    def assess(self, space: Space, query: Query, route: Sequence[str]) -> Work[Plan | None]:
        return judge(space, query, self, route)

    def is_additive(self, space: Space, query: Query) -> bool:
        return self.objective(space, query.beta).additive

    def _from_price(self, plan: Plan, beta: float) -> Plan:
        factor = self.value(beta, 1, 0, 0, 0)
        return plan if factor == 1 else replace(plan, value=factor * plan.value, gap=factor * plan.gap)
