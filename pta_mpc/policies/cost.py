"""The policy `cost`, the paper's PTA-MPC: V = price."""

from pta_mpc.policies.base import SumPolicy
from pta_mpc.search.objective import PRICE, Objective
from pta_mpc.search.space import Space


class Cost(SumPolicy):
    name = "cost"

    def objective(self, space: Space, beta: float) -> Objective:
        return PRICE
