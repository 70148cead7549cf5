"""The traffic agent of the whole plant: it keeps the number of products inside to `max_products`.

A product asks here before it asks for anything else, so those who wait hold nothing. Strangers count.
"""

import math
from collections.abc import Iterable

from pydantic import BaseModel

from agents.interface import Services
from agents.messages import WHOLE_PLANT, AskWay, Permitted, Settle
from agents.store.journal import record_key
from agents.traffic.agent import WayRequest
from agents.waiting_line import WaitingLine


class Admitted(BaseModel):
    product: str


class PlantLimit:
    idle = True

    def __init__(self, services: Services) -> None:
        self._services = services
        self.inside = set(services.journal.load("admitted", Admitted))
        self._line: WaitingLine[AskWay] = WaitingLine()

    @property
    def products(self) -> Iterable[str]:
        return self.inside | self._line.asks.keys()

    def receive(self, message: AskWay | Settle) -> None:
        product, asks = message.product, isinstance(message, AskWay)
        self._line.leave(product)
        self._note(product, isinstance(message, Settle) and message.at is not None)
        if isinstance(message, AskWay):
            self._line.join(message)
            self._services.journal.save(
                "way-request", record_key(WHOLE_PLANT, product), WayRequest(ask=message)
            )
        if asks or self._line.asks:
            self._services.schedule(self)

    def health_changed(self) -> None:
        if self._line.asks:
            self._services.schedule(self)

    def decide(self) -> None:
        view, limit = self._services.view, self._services.layout.max_products or math.inf
        # Until the view is settled, another host may yet say that its products are inside.
        while self._line.asks and view.settled and len(self.inside) + sum(view.strangers.values()) < limit:
            ask = self._line.serve()
            self._note(ask.product, True)
            self._services.send(Permitted(ask.product, ask.ticket, WHOLE_PLANT, ()))

    def _note(self, product: str, inside: bool) -> None:
        (self.inside.add if inside else self.inside.discard)(product)
        self._services.journal.save("admitted", product, Admitted(product=product) if inside else None)
        self._services.journal.save("way-request", record_key(WHOLE_PLANT, product), None)
