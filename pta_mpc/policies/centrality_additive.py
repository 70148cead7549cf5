"""The policy `centrality-additive`: V = price + β Σ h · P / x, over all stations but the last."""

from pta_mpc.model.station import Station
from pta_mpc.policies.base import SumPolicy
from pta_mpc.search.objective import Sums


class CentralityAdditive(SumPolicy):
    name = "centrality-additive"
    uses_beta = True
    has_risk = True

    def visit(self, station: Station, exits: int, standby_exits: int, is_first: bool) -> Sums:
        return station.risk * station.price / exits if exits else 0, 0, 0
