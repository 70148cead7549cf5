"""An operator who answers every question of the controller by looking at the plant."""

from collections.abc import Callable, Mapping

from bus.clock import Clock
from bus.messages import ProductStatus
from plant_sim.faults.bench import Bench

ROUND = 1.0
"""Seconds between two looks."""


class Operator:
    def __init__(
        self,
        bench: Bench,
        clock: Clock,
        statuses: Mapping[str, ProductStatus],
        note: Callable[[str], None],
    ) -> None:
        self.answers = 0
        self._bench, self._clock, self._statuses, self._note = bench, clock, statuses, note
        self._asking: dict[str, ProductStatus] = {}
        clock.call_later(ROUND, self._look, background=True)

    def _look(self) -> None:
        bench = self._bench
        before, self._asking = self._asking, {}
        pending = {getattr(request, "id", None) for _, request in bench.unanswered.values()}
        for product, status in self._statuses.items():
            asks = status.waiting and status.waiting.kind == "operator"
            # While an answer may yet come, the product may move off between a look and its report.
            patient = "no answer" in (status.reason or "") and product not in bench.unanswerable.values()
            # So may scrap, once its way is repaired.
            patient |= bool(status.waiting and status.waiting.repairs)
            if asks and not patient and product not in pending and not bench.ledger.items[product].open:
                self._asking[product] = status
                if before.get(product) is status:
                    self._answer(status)
        self._clock.call_later(ROUND, self._look, background=True)

    def _answer(self, status: ProductStatus) -> None:
        bench, item = self._bench, self._bench.ledger.items[status.id]
        self.answers += 1
        self._note(f"the operator finds {status.id} at {item.at}, when told: {status.reason}")
        if "order it again" in (status.reason or "") and not item.path:
            bench.submit([item.order])
        elif "block each other" in (status.reason or ""):
            bench.cancel(status.id)
        else:
            item.cancelled |= not item.path
            steps = () if status.status == "scrapped" else status.steps_left
            bench.locate(
                status.id, item.at, item.processed or steps in item.verdicts, item.verdicts.get(steps)
            )
