"""The policy `pcm`, the paper's PCM PTA-MPC: V = (1 + β κ) · price."""

from functools import partial

from pta_mpc.model.station import Station
from pta_mpc.policies.base import SumPolicy
from pta_mpc.policies.pcm.corridor import MAX_STATES, best_routes
from pta_mpc.query import Plan, Query, Work
from pta_mpc.search.acyclic import priced_graph
from pta_mpc.search.measures import is_timed, kappa
from pta_mpc.search.network import NEVER, amount, by_price
from pta_mpc.search.objective import PRICE, Bound, Objective, Sums
from pta_mpc.search.space import OPEN, Level, Space
from pta_mpc.search.spaces import Spaces
from pta_mpc.search.to_go import ToGo


class Pcm(SumPolicy):
    """Its risk is the number of stations that are no branch states, and its freedom the number that are."""

    name = "pcm"
    uses_beta = True
    additive = False

    def visit(self, station: Station, exits: int, standby_exits: int, is_first: bool) -> Sums:
        return (0, 1, min(2, standby_exits)) if exits >= 2 and not is_first else (1, 0, min(2, standby_exits))

    def value(self, beta: float, price: float, risk: float, freedom: int, standby: int) -> float:
        return (1 + beta * kappa(risk + freedom, freedom, standby)) * price

    def plans(self, spaces: Spaces, query: Query, by_first_move: bool) -> Work[list[Plan]]:
        if query.beta and spaces.is_acyclic and not is_timed(spaces.layout, query):
            priced = yield from priced_graph(spaces, query, MAX_STATES)
            if priced and (plans := (yield from best_routes(*priced, query, by_first_move))):
                return plans
        return (yield from super().plans(spaces, query, by_first_move))

    def objective(self, space: Space, beta: float) -> Objective:
        """With fewer than two standby exits in all, κ is 1 on every route."""
        found, moves = 0, space.network.standby_moves
        for level in space.levels if beta and moves else ():
            for source, target in moves:
                found += level.access[target] == OPEN and source not in level.landing
                if found == 2:
                    return self
        return PRICE

    def bound(self, space: Space, beta: float, use_standby: bool, cheapest: Plan) -> Work[Bound]:
        entry_prices = space.network.healthy.least_entry_prices
        least_move = min(entry_prices)
        last_move = min(entry_prices[station] for station in space.levels[1].landing)
        # These tables pay only where V might be halved by a dearer route that passes standby exits, and
        # where cycles would give the search no end of routes to try below that price.
        passing = []
        if cheapest.kappa == 1 and not space.network.backwards:
            prices = yield from ToGo(space, use_standby).compute()
            passing = [prices.tables]
            for count in (1, 2):
                compute = partial(_price_with_standby_exits, count, passing[:], prices.use_standby)
                passing.append((yield from space.tables(("pcm", count, prices.use_standby), compute)))

        def least(
            level: Level, station: int, paid: float, to_pay: float, others: float, branches: int, standby: int
        ) -> float:
            committed = (1 + beta) * (paid + to_pay)
            if passing and standby < 2:
                table = passing[2 - standby][level.left]
                distance = _onward(level, station, table, prices.use_standby)
                if distance == NEVER:
                    return committed
                to_pay = amount(distance)
            # At best every station to come is a branch state but the last, and all are of the least price.
            price, others = paid + to_pay, others + 1
            most = branches + (
                min((to_pay - last_move) / least_move, space.size) if least_move else space.size
            )
            extra = beta * price * others / ((most + 1) * (most + others))
            if most < branches + space.size:
                # A longer route saves at most this share of `extra` for each further station.
                extra = min(extra, least_move / (1 / (most + 1) + 1 / (most + others)))
            return min(committed, price + extra)

        return least


def _onward(level: Level, station: int, table: list[int], use_standby: bool) -> int:
    """A table's distance for the stations after this one."""
    best, network = NEVER, level.network
    for move in network.moves[station]:
        if table[move[0]] < best and (use_standby or not move[2]):
            best = min(best, table[move[0]] + by_price(network, move))
    return best


def _price_with_standby_exits(
    count: int, fewer: list[list[list[int]]], use_standby: bool, level: Level, below: list[list[int]]
) -> Work[list[int]]:
    """After entering each station, the least price of a walk with `count` standby exits, its own included."""
    network, known = level.network, {}
    for station in dict.fromkeys([*level.landing, *(source for source, _ in network.standby_moves)]):
        landing = level.landing.get(station, level)
        own = landing.count_exits(station)[1]
        if level.access[station] != OPEN or not landing.left:
            known[station] = NEVER
        elif own or landing is not level:
            table = fewer[max(0, count - own)][landing.left] if own else below[landing.left]
            known[station] = _onward(landing, station, table, use_standby)
        if network.meter.spend(1):
            yield
    into = yield from network.into(by_price, use_standby)
    return (yield from network.distances(into, known, network.closed))
