"""Products that have left: their ids stay taken until the retention is over."""

import logging
from collections import OrderedDict

from pydantic import BaseModel

from agents.interface import Services
from agents.product.memory import Memory

log = logging.getLogger("branchline.orders")

MAX_IN_MEMORY = 100_000
"""Without a store, no more than this many are remembered."""
SLICE = 256
"""Products forgotten in one commit."""


class Entry(BaseModel):
    """The archive's index has one of these under each number, so that the oldest is found without a scan."""

    product: str
    time: float


class Index(BaseModel):
    first: int = 0
    end: int = 0
    steps: float = 0
    """The sum of the clock's steps, which entries' times leave out."""


class Archive:
    def __init__(self, services: Services, durable: bool) -> None:
        self._services = services
        self._journal = journal = services.journal
        self._in_memory: OrderedDict[str, tuple[float, Memory]] | None = None if durable else OrderedDict()
        index = journal.fetch("archive-index", "", Index)
        self._index, self._indexed = index or Index(), index is not None

    def begin(self, step: float) -> None:
        """`step` is how far the clock was set forward since the last run."""
        self._index.steps += step
        if not self._indexed and (stored := self._journal.load_json("archive")):
            for product in stored:
                self._enter(product)
            days = self._services.settings.retention / 86400
            log.warning(
                "%d products were archived before there was a retention; they are kept for %g days from now, "
                "and --retention changes that",
                len(stored),
                days,
            )
        self._journal.save("archive-index", "", self._index)

    def find(self, product: str) -> Memory | None:
        if self._in_memory is None:
            return self._journal.fetch("archive", product, Memory)
        return self._in_memory[product][1] if product in self._in_memory else None

    def add(self, memory: Memory) -> None:
        product = memory.order.id
        if self._in_memory is None:
            self._journal.save("archive", product, memory)
            self._enter(product)
            return
        self._in_memory[product] = self._now(), memory
        if len(self._in_memory) > MAX_IN_MEMORY:
            self._in_memory.popitem(last=False)

    def forget_old(self) -> bool:
        """Whether more may be due."""
        journal, index = self._journal, self._index
        limit = self._now() - self._services.settings.retention
        while self._in_memory and next(iter(self._in_memory.values()))[0] <= limit:
            self._in_memory.popitem(last=False)
        for _ in range(SLICE):
            entry = journal.fetch("archived", str(index.first), Entry)
            if entry is None or entry.time > limit:
                return False
            journal.save("archive", entry.product, None)
            journal.save("archived", str(index.first), None)
            index.first += 1
            journal.save("archive-index", "", index)
        return True

    def _enter(self, product: str) -> None:
        self._journal.save("archived", str(self._index.end), Entry(product=product, time=self._now()))
        self._index.end += 1
        self._journal.save("archive-index", "", self._index)

    def _now(self) -> float:
        return self._services.clock.now() - self._index.steps
