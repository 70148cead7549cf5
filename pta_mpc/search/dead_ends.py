"""The moves that lie on no route, because every way on from them comes back through the station they left.

Such are the moves into a spur, or into a loop that hangs on one station. The station post-dominates the
move's target. Post-dominators are found by the iteration of Cooper, Harvey and Kennedy.
"""

from functools import partial

from pta_mpc.query import Work
from pta_mpc.search.network import NEVER
from pta_mpc.search.space import Level
from pta_mpc.search.to_go import ToGo

MAX_ROUNDS = 12
"""Plants need two or three. If they do not suffice, no move counts as a dead end."""
_END = 0


def dead_ends(prices: ToGo, level: Level) -> Work[set[tuple[int, int]]]:
    return level.tables.get(("dead ends", prices.use_standby), partial(_find, prices, level))


def _find(prices: ToGo, level: Level) -> Work[set[tuple[int, int]]]:
    network, table = level.network, prices.tables[level.left]
    # Nearest to the end first, so that each station comes after some way on and after its post-dominators.
    stations = sorted((each for each in level.open_stations() if table[each] < NEVER), key=table.__getitem__)
    place = {station: index for index, station in enumerate(stations, 1)}
    onward: list[list[int]] = [[]]
    for station in stations:
        moves = (move for move in network.moves[station] if prices.use_standby or not move[2])
        onward.append([place.get(move[0], _END) for move in moves if table[move[0]] < NEVER])
        if network.meter.spend(1 + len(onward[-1]) // 8):
            yield
    unavoidable = [_END, *(min(targets) for targets in onward[1:])]
    for _ in range(MAX_ROUNDS):
        changed, found = False, set()
        for here in range(1, len(onward)):
            common, climbed = unavoidable[here], 0
            for target in onward[here]:
                other = target
                while other != common:
                    if other == here:
                        found.add((stations[here - 1], stations[target - 1]))
                    if other > common:
                        other = unavoidable[other]
                    else:
                        common = unavoidable[common]
                    climbed += 1
            changed |= common != unavoidable[here]
            unavoidable[here] = common
            if network.meter.spend(1 + climbed // 32):
                yield
        if not changed:
            return found
    return set()
