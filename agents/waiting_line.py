"""The order in which waiting products are served."""

import heapq
import itertools
from collections.abc import Mapping
from typing import Generic, TypeVar

from agents.dispatch import Dispatch, precedence
from agents.messages import AskSlot, AskStart, AskWay

PATIENCE = 32
"""How often the longest waiter may be passed over before it goes first."""

Ask = TypeVar("Ask", AskSlot, AskWay, AskStart)
_Heap = list[tuple[float, float, float, int, Ask]]


class WaitingLine(Generic[Ask]):
    """By priority, then by the dispatch rule, then by waiting time, and nobody starves.

    Every operation takes O(log n).
    """

    def __init__(self, dispatch: Dispatch | None = None, turns: Mapping[str, int] | None = None) -> None:
        """`turns` settles ties by product, in place of the order of joining."""
        self._turns = turns
        self.asks: dict[str, Ask] = {}
        self._dispatch = dispatch
        self._by_rank: _Heap[Ask] = []
        self._by_age: _Heap[Ask] = []
        self._by_set_up: dict[tuple[str, str], _Heap[Ask]] = {}
        self._arrivals = itertools.count()
        self._passed_over = 0
        self._alone: Ask | None = None
        """One that joined an empty line. It is ranked only if another comes."""

    @property
    def out_of_patience(self) -> bool:
        """The head is the longest waiter, whatever its rank."""
        return self._passed_over >= PATIENCE

    def join(self, ask: Ask) -> None:
        """Add a request, in place of the product's earlier one."""
        waiting, self.asks[ask.product] = bool(self.asks), ask
        if not waiting:
            self._alone = ask
            return
        if self._alone:
            self._by_set_up.clear()
            self._rank(self._alone)
            self._alone = None
        self._rank(ask)

    def _rank(self, ask: Ask) -> None:
        arrival, rank = self._turns[ask.product] if self._turns else next(self._arrivals), precedence(ask)
        urgency, set_up = self._dispatch.standing(ask) if self._dispatch else (0, None)
        self._push(self._by_rank, (rank, urgency, ask.since, arrival, ask))
        self._push(self._by_age, (0, 0, ask.since, arrival, ask))
        if set_up:
            self._push(self._by_set_up.setdefault(set_up, []), (rank, 0, ask.since, arrival, ask))

    def leave(self, product: str) -> bool:
        return self.asks.pop(product, None) is not None

    def head(self) -> Ask:
        if self._alone:
            return self._alone
        if self.out_of_patience:
            return self._live(self._by_age)[0][4]
        best = self._live(self._by_rank)[0]
        if self._by_set_up and self._dispatch:
            heaps = filter(None, map(self._by_set_up.get, self._dispatch.types.items()))
            same_type = (entry for heap in heaps for entry in self._live(heap)[:1] if entry[0] == best[0])
            best = min(same_type, default=best)
        return best[4]

    def first(self, count: int) -> list[Ask]:
        """The head, and those that rank next."""
        found, heap = [self.head()] if self.asks else [], self._by_rank
        frontier = [(entry, 0) for entry in heap[:1]]
        while frontier and len(found) < count:
            (*_, ask), index = heapq.heappop(frontier)
            if self.asks.get(ask.product) is ask and all(ask is not each for each in found):
                found.append(ask)
            for child in range(2 * index + 1, min(2 * index + 3, len(heap))):
                heapq.heappush(frontier, (heap[child], child))
        return found

    def serve(self, ask: Ask | None = None) -> Ask:
        """Take out the head, or another that goes before it."""
        ask = ask or self.head()
        oldest = self._alone or self._live(self._by_age)[0][4]
        self._passed_over = 0 if ask is oldest else self._passed_over + 1
        del self.asks[ask.product]
        return ask

    def _push(self, heap: _Heap[Ask], entry: tuple[float, float, float, int, Ask]) -> None:
        heapq.heappush(heap, entry)
        if len(heap) > 2 * len(self.asks) + 16:
            # A request that has left and joined again is in the heap twice.
            live = {each[4].product: each for each in heap if self.asks.get(each[4].product) is each[4]}
            heap[:] = sorted(live.values())

    def _live(self, heap: _Heap[Ask]) -> _Heap[Ask]:
        """The heap, without a request at its top that is no longer open."""
        while heap and self.asks.get(heap[0][4].product) is not heap[0][4]:
            heapq.heappop(heap)
        return heap
