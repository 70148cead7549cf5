"""What agents say to each other. The post delivers each letter once, in order per sender.

A move from A to B:

1. If B lies in a zone, the product sends `AskWay` to its traffic agent and waits for `Permitted`.
2. It sends `AskSlot` to B and waits for `Granted`.
3. It sends `Do` to A, which commands its equipment and reports `Answered`.
4. It sends `FreeSlot` to A, and `Settle` to the traffic agents concerned.

A product that changes its mind before step 3 sends `FreeSlot` to B and `Settle`. Tickets tell the
answer to its latest question from the answers to earlier ones.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from bus.messages import Action, Outcome


@dataclass(slots=True)
class StationLetter:
    station: str
    product: str


@dataclass(slots=True)
class AskSlot(StationLetter):
    ticket: int
    priority: int
    since: float
    kind: Literal["ask-slot"] = "ask-slot"


@dataclass(slots=True)
class FreeSlot(StationLetter):
    """Gives up whatever the product has at the station: request, slot and open command."""

    kind: Literal["free-slot"] = "free-slot"


@dataclass(slots=True)
class Occupy(StationLetter):
    """The product is there, as a matter of fact, and has no open command."""

    kind: Literal["occupy"] = "occupy"


@dataclass(slots=True)
class Stuck(StationLetter):
    """Whether the product needs an operator before it can leave."""

    stuck: bool
    kind: Literal["stuck"] = "stuck"


@dataclass(slots=True)
class Do(StationLetter):
    ticket: int
    action: Action
    to: str | None = None
    operations: tuple[str, ...] | None = None
    not_after: float | None = None
    kind: Literal["do"] = "do"


@dataclass(slots=True)
class TrafficLetter:
    zone: str
    product: str


@dataclass(slots=True)
class AskWay(TrafficLetter):
    """Asks to enter the first station of one of `ways`, each the rest of a route, best first."""

    ticket: int
    priority: int
    since: float
    ways: tuple[tuple[str, ...], ...]
    kind: Literal["ask-way"] = "ask-way"


@dataclass(slots=True)
class Settle(TrafficLetter):
    """The product asks for nothing, and holds only `at`; None is outside the zone."""

    at: str | None
    stalled: bool = False
    """It is not about to move."""
    kind: Literal["settle"] = "settle"


@dataclass(slots=True)
class ProductLetter:
    product: str
    ticket: int


@dataclass(slots=True)
class Granted(ProductLetter):
    kind: Literal["granted"] = "granted"


@dataclass(slots=True)
class Permitted(ProductLetter):
    zone: str
    way: tuple[str, ...]
    kind: Literal["permitted"] = "permitted"


@dataclass(slots=True)
class Answered(ProductLetter):
    outcome: Outcome | Literal["refused"]
    """`refused`: the equipment was not commanded."""
    issued: float
    reason: str | None = None
    kind: Literal["answered"] = "answered"


Letter = Annotated[
    AskSlot | FreeSlot | Occupy | Stuck | Do | AskWay | Settle | Granted | Permitted | Answered,
    Field(discriminator="kind"),
]
