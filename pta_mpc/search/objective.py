"""What the search minimises: a function V of a few sums over a route's stations."""

from collections.abc import Callable

from pta_mpc.model.station import Station
from pta_mpc.query import Plan, Work
from pta_mpc.search.space import Level, Space

Sums = tuple[float, int, int]
"""Risk, of which less is better; freedom, of which more is; and standby exits, which count up to two."""

Bound = Callable[[Level, int, float, float, float, int, int], float]
"""The least V that a partial route can end with. It is given the route's level and last station, the price
so far, the least price still to pay, and the three sums so far."""


class Objective:
    """The price alone. A subclass's V must not fall with price or risk, nor rise with freedom or standby."""

    additive = True
    """V is price + β × risk, so the rest of a best route is a best route."""
    has_risk = False
    """For an additive V: whether there is any."""
    needs_fronts = False
    """Its `bound` is too loose to search by alone, where there are Pareto fronts."""

    def visit(self, station: Station, exits: int, standby_exits: int, is_first: bool) -> Sums:
        """What one visit adds. The last station of a route has no exits."""
        return 0, 0, 0

    def value(self, beta: float, price: float, risk: float, freedom: int, standby: int) -> float:
        return price + beta * risk

    def bound(self, space: Space, beta: float, use_standby: bool, cheapest: Plan) -> Work[Bound]:
        """For a V that is not additive. `cheapest` is the route in hand."""
        yield from ()
        return lambda level, station, paid, to_pay, risk, freedom, standby: paid + to_pay


PRICE = Objective()
