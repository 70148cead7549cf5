"""The policy `centrality`, the paper's CB PTA-MPC: V = (1 + β Σh / Σx) · price."""

import math

from pta_mpc.model.station import Station
from pta_mpc.policies.base import SumPolicy
from pta_mpc.query import Plan, Work
from pta_mpc.search.objective import Bound, Sums
from pta_mpc.search.space import OPEN, Level, Space


class Centrality(SumPolicy):
    name = "centrality"
    uses_beta = True
    additive = False
    needs_fronts = True

    def visit(self, station: Station, exits: int, standby_exits: int, is_first: bool) -> Sums:
        return station.risk, exits, 0

    def value(self, beta: float, price: float, risk: float, freedom: int, standby: int) -> float:
        return (1 + beta * risk / freedom) * price if freedom else price

    def bound(self, space: Space, beta: float, use_standby: bool, cheapest: Plan) -> Work[Bound]:
        extremes = yield from space.tables("centrality", _extremes)

        def least(
            level: Level, _: int, paid: float, to_pay: float, risk: float, exits: int, __: int
        ) -> float:
            ratio, price_of_exit = extremes[level.left]
            price = paid + to_pay
            if ratio >= risk / exits:
                return (1 + beta * risk / exits) * price
            # The risk so far is above the least ratio. More exits dilute the excess, but have their price.
            diluted = min(price / (exits + to_pay / price_of_exit), price_of_exit) if price_of_exit else 0
            return (1 + beta * ratio) * price + beta * (risk - ratio * exits) * diluted

        return least


def _extremes(level: Level, below: list[tuple[float, float]]) -> Work[tuple[float, float]]:
    """The least h / x and the least price / x of any state that can be entered from here on."""
    ratio, price = below[-1] if below else (math.inf, 1e300)
    network = level.network
    for number, access in enumerate(level.access):
        if access == OPEN and (exits := level.landing.get(number, level).count_exits(number)[0]):
            ratio = min(ratio, network.stations[number].risk / exits)
            price = min(price, network.healthy.least_entry_prices[number] / exits)
        if number % 32 == 31 and network.meter.spend(8 + network.links_per_station):
            yield
    return ratio, price
