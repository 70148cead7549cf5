"""The agent that lets the orders of one carrier run one after another, in the order of their acceptance."""

from collections.abc import Iterable

from pydantic import BaseModel

from agents.interface import Services
from agents.messages import CARRIERS, AgentMessage, AskCarrier, Permitted


class CarrierRequest(BaseModel):
    ask: AskCarrier


class Carriers:
    idle = True

    def __init__(self, services: Services) -> None:
        self._services = services
        self._carrier_of: dict[str, str] = {}
        self._asks: dict[str, dict[str, AskCarrier]] = {}
        """By carrier and product."""
        self._changed: dict[str, None] = {}
        for request in services.journal.load("carrier-request", CarrierRequest).values():
            self._note(request.ask)

    @property
    def products(self) -> Iterable[str]:
        return self._carrier_of

    def receive(self, message: AgentMessage) -> None:
        product, journal = message.product, self._services.journal
        if isinstance(message, AskCarrier):
            before = self._asks.get(message.carrier, {}).get(product)
            if before and before.holds and not message.holds:
                self._permit(message)
            else:
                journal.save("carrier-request", product, CarrierRequest(ask=message))
            self._note(message)
        elif (carrier := self._carrier_of.pop(product, None)) is not None:
            journal.save("carrier-request", product, None)
            del self._asks[carrier][product]
            self._changed[carrier] = None
        self.health_changed()

    def health_changed(self) -> None:
        if self._changed:
            self._services.schedule(self)

    def decide(self) -> None:
        # Until the view is settled, another host may yet say that its product is on the carrier.
        if not self._services.view.settled:
            return
        changed, self._changed = self._changed, {}
        for carrier in changed:
            if not (asks := self._asks[carrier].values()):
                del self._asks[carrier]
            elif not any(ask.holds for ask in asks):
                self._permit(min(asks, key=lambda ask: ask.since))

    def _note(self, ask: AskCarrier) -> None:
        self._carrier_of[ask.product] = ask.carrier
        self._asks.setdefault(ask.carrier, {})[ask.product] = ask
        self._changed[ask.carrier] = None

    def _permit(self, ask: AskCarrier) -> None:
        ask.holds = True
        self._services.journal.save("carrier-request", ask.product, CarrierRequest(ask=ask))
        self._services.send(Permitted(ask.product, ask.ticket, CARRIERS, ()))
