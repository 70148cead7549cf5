"""What agents say to each other. The host delivers each message once, in order per sender.

A move from A to B:

1. If the move is in a zone, the product sends `AskWay` to its traffic agent and waits for `Permitted`.
   If that will take a while, it is sent `Booked` first.
2. It sends `AskSlot` to B and waits for `Granted`.
3. It sends `Do` to A, which commands its equipment and reports `Answered`.
4. It sends `FreeSlot` to A, and `Settle` to the traffic agents concerned.

A product that changes its mind before step 3 sends `FreeSlot` to B and `Settle`. Tickets tell the
answer to its latest question from the answers to earlier ones.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from bus.messages import Action, Command, Outcome
from pta_mpc.model.steps import Steps

WHOLE_PLANT = ""
"""The zone whose traffic agent keeps to `max_products`."""
CARRIERS, CLOCKS = "\tcarriers", "\tclocks"
"""Those whose agents give out the carriers, and leave to start a clock. No station can have such a name."""
Stay = Literal["over", "begun", "due"]


@dataclass(slots=True)
class Job:
    """What a product has yet to have done, for whoever ranks it or estimates its times."""

    steps: Steps
    """Before the visit that it asks for."""
    type: str | None = None
    due: float | None = None
    """On the plant's clock: the order's `due`, or else its deadline."""
    on_the_clock: bool = False
    """It has started a clock, and a bound on that lies ahead."""


@dataclass(slots=True)
class ToStation:
    station: str
    product: str


@dataclass(slots=True)
class AskSlot(ToStation):
    ticket: int
    priority: int
    since: float
    job: Job | None = None
    kind: Literal["ask-slot"] = "ask-slot"


@dataclass(slots=True)
class FreeSlot(ToStation):
    """Gives up whatever the product has at the station: request, slot and open command."""

    kind: Literal["free-slot"] = "free-slot"


@dataclass(slots=True)
class Occupy(ToStation):
    """The product is there, as a matter of fact, and has no open command."""

    kind: Literal["occupy"] = "occupy"


@dataclass(slots=True)
class Keep(ToStation):
    """The product needs a slot here whether or not there is room, as it is there or may be."""

    ticket: int | None = None
    """Of the command that it believes open. If that is not open, the answer is `unknown`."""
    type: str | None = None
    """Given where work on it may be under way."""
    kind: Literal["keep"] = "keep"


@dataclass(slots=True)
class Present(ToStation):
    """The product has arrived, and has no stay to ask for. Work that has not `Begun` is refused."""

    kind: Literal["present"] = "present"


@dataclass(slots=True)
class Stuck(ToStation):
    """Whether the product needs an operator before it can leave."""

    stuck: bool
    kind: Literal["stuck"] = "stuck"


@dataclass(slots=True)
class Do(ToStation):
    ticket: int
    action: Action
    to: str | None = None
    operations: tuple[str, ...] | None = None
    not_after: float | None = None
    duration: float | None = None
    type: str | None = None
    carrier: str | None = None
    batch: int | None = None
    kind: Literal["do"] = "do"


@dataclass(slots=True)
class ToTraffic:
    zone: str
    product: str


@dataclass(slots=True)
class AskWay(ToTraffic):
    """Asks to enter the first station of one of `ways`, each the rest of a route, best first.

    An empty way asks to be unloaded from a belt, or with `to_start`, for its batch to start.
    """

    ticket: int
    priority: int
    since: float
    ways: tuple[tuple[str, ...], ...]
    at: str | None = None
    """None: it is to be loaded."""
    extras: tuple[float, ...] = ()
    """Seconds of waiting that each way must save to be worth as much as the first."""
    hurried: bool = False
    """A bound on a clock is running out, so it must not be kept waiting outside for the sake of others."""
    job: Job | None = None
    to_start: bool = False
    kind: Literal["ask-way"] = "ask-way"


@dataclass(slots=True)
class AskCarrier(ToTraffic):
    ticket: int
    carrier: str
    since: float
    holds: bool
    """It is on the carrier already."""
    kind: Literal["ask-carrier"] = "ask-carrier"


Tail = tuple[tuple[str, ...], ...]
"""For each move after a product's last bound, as far as a queue can form: the stations that it would take."""


@dataclass(slots=True)
class AskStart(ToTraffic):
    """Asks to set off on one of `ways`, which start a clock. Each ends where its last bound is met."""

    ticket: int
    priority: int
    since: float
    ways: tuple[tuple[str, ...], ...]
    at: str | None
    ready: float
    """When its stay at `at` is over, was begun, or was first due."""
    job: Job
    resets: dict[str, float]
    going: bool
    """It does not ask, but tells."""
    stay: Stay = "over"
    """Until it is over, `job` has its steps."""
    extras: tuple[float, ...] = ()
    """As in `AskWay`."""
    tail: Tail = ()
    kind: Literal["ask-start"] = "ask-start"


@dataclass(slots=True)
class Working(ToTraffic):
    """From a station with set-ups to the agent of the clocks: it has commanded work on this type."""

    station: str
    type: str
    kind: Literal["working"] = "working"


@dataclass(slots=True)
class Settle(ToTraffic):
    """The product asks for nothing, and holds only `at`; None is outside the zone."""

    at: str | None
    stalled: bool = False
    """It is not about to move."""
    also: tuple[str, ...] = ()
    """Where else it may be: it holds those stations too, and the links from `at` to them."""
    entered: float | None = None
    """When it came to `at`, where that has to be said afresh. It is its turn on a belt."""
    kind: Literal["settle"] = "settle"


@dataclass(slots=True)
class ToProduct:
    product: str
    ticket: int


@dataclass(slots=True)
class Granted(ToProduct):
    kind: Literal["granted"] = "granted"


@dataclass(slots=True)
class Permitted(ToProduct):
    zone: str
    way: tuple[str, ...]
    held_up: bool = False
    """Further on, the way waits for a repair or an operator."""
    batch: int = 0
    """In answer to `to_start`: how many products start together."""
    kind: Literal["permitted"] = "permitted"


@dataclass(slots=True)
class Booked(ToProduct):
    """The request has to wait for its turn."""

    zone: str
    way: tuple[str, ...] | None
    """The way that is now booked for a product inside the zone."""
    until: float | None
    """None: until a repair or an operator's word."""
    behind: str | None
    resource: str | None
    held_up: bool = False
    jammed: bool = False
    """Nobody in the zone can move, as products were found where no order of moves frees them."""
    kind: Literal["booked"] = "booked"


@dataclass(slots=True)
class Answered(ToProduct):
    outcome: Outcome | Literal["refused"]
    """`refused`: the equipment was not commanded."""
    issued: float
    reason: str | None = None
    verdict: str | None = None
    kind: Literal["answered"] = "answered"


@dataclass(slots=True)
class Overdue(ToProduct):
    """The command is past its time-out. It stays open."""

    seconds: float
    kind: Literal["overdue"] = "overdue"


@dataclass(slots=True)
class Begun(ToProduct):
    """Where slots share a set-up: its work has had its turn, and is commanded now."""

    kind: Literal["begun"] = "begun"


@dataclass(slots=True)
class Contradicted(ToProduct):
    """Equipment has given an outcome for a command that had ended otherwise."""

    station: str
    command: Command
    outcome: Outcome
    before: Outcome | Literal["withdrawn"]
    kind: Literal["contradicted"] = "contradicted"


@dataclass(slots=True)
class Listed(ToProduct):
    """After a host has lost messages: these still have the product on their books."""

    stations: tuple[str, ...]
    zones: tuple[str, ...]
    taken: tuple[str, ...]
    """The stations where it has a slot, and not just a request."""
    kind: Literal["listed"] = "listed"


@dataclass(slots=True)
class Restated:
    """From host to host, once they have met: the sender's products have said what they hold."""

    product: str = ""
    kind: Literal["restated"] = "restated"


Trouble = Overdue | Contradicted | Listed
AgentMessage = Annotated[
    AskSlot
    | FreeSlot
    | Occupy
    | Keep
    | Present
    | Stuck
    | Do
    | AskWay
    | AskCarrier
    | AskStart
    | Working
    | Settle
    | Granted
    | Permitted
    | Booked
    | Begun
    | Answered
    | Trouble
    | Restated,
    Field(discriminator="kind"),
]
