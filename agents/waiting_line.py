"""The order in which waiting products are served."""

import heapq
import itertools
from typing import Generic, TypeVar

from agents.messages import AskSlot, AskWay

PATIENCE = 32
"""How often the longest waiter may be passed over before it goes first."""

Ask = TypeVar("Ask", AskSlot, AskWay)


class WaitingLine(Generic[Ask]):
    """By priority, then by waiting time, and nobody starves. Every operation takes O(log n)."""

    def __init__(self) -> None:
        self.asks: dict[str, Ask] = {}
        self._by_rank: list[tuple[int, float, int, Ask]] = []
        self._by_age: list[tuple[int, float, int, Ask]] = []
        self._arrivals = itertools.count()
        self._passed_over = 0

    def join(self, ask: Ask) -> None:
        """Add a request, in place of the product's earlier one."""
        self.asks[ask.product] = ask
        arrival = next(self._arrivals)
        for heap, rank in ((self._by_rank, -ask.priority), (self._by_age, 0)):
            heapq.heappush(heap, (rank, ask.since, arrival, ask))
            if len(heap) > 2 * len(self.asks) + 16:
                heap[:] = sorted(entry for entry in heap if self.asks.get(entry[3].product) is entry[3])

    def leave(self, product: str) -> bool:
        return self.asks.pop(product, None) is not None

    def head(self) -> Ask:
        return self._first(self._by_age if self._passed_over >= PATIENCE else self._by_rank)

    def first(self, count: int) -> list[Ask]:
        """The head, and those that rank next."""
        found, heap = [self.head()] if self.asks else [], self._by_rank
        frontier = [(entry, 0) for entry in heap[:1]]
        while frontier and len(found) < count:
            entry, index = heapq.heappop(frontier)
            if self.asks.get(entry[3].product) is entry[3] and all(entry[3] is not each for each in found):
                found.append(entry[3])
            for child in range(2 * index + 1, min(2 * index + 3, len(heap))):
                heapq.heappush(frontier, (heap[child], child))
        return found

    def serve(self, ask: Ask | None = None) -> Ask:
        """Take out the head, or another that goes before it."""
        ask = ask or self.head()
        self._passed_over = 0 if ask is self._first(self._by_age) else self._passed_over + 1
        del self.asks[ask.product]
        return ask

    def _first(self, heap: list[tuple[int, float, int, Ask]]) -> Ask:
        while self.asks.get(heap[0][3].product) is not heap[0][3]:
            heapq.heappop(heap)
        return heap[0][3]
