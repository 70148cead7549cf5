"""How many products are in, or next bound for, each station, and the wait that follows from it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

from pta_mpc.model.layout import Layout

HORIZON = 32
"""Stations ahead whose queues count. Farther ones will have changed by the time they are reached."""


class Congestion:
    def __init__(self, layout: Layout, nudge: Callable[[str], None]) -> None:
        """`nudge` is given a waiting product next to which a station has fallen idle."""
        self.local: Counter[str] = Counter()
        """The count of this host's products, which is exact: those that decide at once see each other."""
        self._layout = layout
        self._nudge = nudge
        self._remote: dict[int, Mapping[str, int]] = {}
        self._places: dict[str, tuple[str, ...]] = {}
        self._waiting: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._forks = {
            station: [source for source in layout.total.pred[station] if len(layout.total.succ[source]) > 1]
            for station in layout.station
        }

    def set_remote(self, shard: int, counts: Mapping[str, int]) -> None:
        self._remote[shard] = counts

    def place(self, product: str, stations: tuple[str, ...], waiting: bool) -> None:
        """Count a product at its station and the next; `waiting` says that it could yet go elsewhere."""
        before = self._places.pop(product, ())
        if stations:
            self._places[product] = stations
        if before and not (waiting and before[0] == stations[0]):
            self._waiting[before[0]].pop(product, None)
        if waiting:
            self._waiting[stations[0]][product] = None
        if stations == before:
            return
        for station in stations:
            self.local[station] += 1
        for station in before:
            self.local[station] -= 1
            if not self.local[station]:
                del self.local[station]
        # Only a real departure nudges: changes of mind could set each other off without end.
        if before and before[0] not in self.local:
            for fork in self._forks[before[0]]:
                if queue := self._waiting.get(fork):
                    # The last to come has the most to gain.
                    self._nudge(next(reversed(queue)))

    def expected_wait(self, product: str, route: Sequence[str], stay: float) -> float:
        """Seconds that the longest queue on the route will still take when the product gets there.

        A queue moves at the pace of the slowest station between it and the next unlimited one.
        """
        own = self._places.get(product, ())
        layout = self._layout
        queues = []
        travel = stay
        for source, target in pairwise(route[: HORIZON + 1]):
            station = layout.station[target]
            others = self.local.get(target, 0) - (target in own)
            for counts in self._remote.values():
                others += counts.get(target, 0)
            visit = layout.link[source, target].duration + station.duration
            queues.append((others + 1 - station.slots, visit / station.slots, station.capacity, travel))
            travel += visit
        wait = pace = 0.0
        for ahead, own_pace, capacity, arrival in reversed(queues):
            pace = 0 if capacity == "unlimited" else max(pace, own_pace)
            if ahead > 0:
                wait = max(wait, ahead * pace - arrival)
        return wait
