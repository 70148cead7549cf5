"""The payloads that outsiders send and read. Times are Unix seconds, or a simulation's seconds."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WrapValidator,
)

from bus.journeys import Journey
from pta_mpc.model.errors import Misfit
from pta_mpc.model.order import MAX_PRIORITY, WorkOrder
from pta_mpc.model.station import Station
from pta_mpc.model.steps import AnyStep, Steps
from pta_mpc.model.values import Name, Seconds, plain_word

MAX_PAYLOAD = 64 * 1024
"""Bytes in an order, a request, or a status or result from equipment."""
MAX_COMMAND_ID = 2**31 - 1
ANONYMOUS = "anonymous"
"""The history's name for the sender of a request without `by`."""

Health = Literal["up", "degraded", "down", "offline"]
Status = Literal["queued", "running", "blocked", "delivered", "cancelled", "expired", "scrapped"]
FINAL: tuple[Status, ...] = ("delivered", "cancelled", "expired", "scrapped")
Action = Literal["load", "process", "move", "unload"]
Outcome = Literal["done", "failed", "unknown"]
CommandId = Annotated[int, Field(ge=1, le=MAX_COMMAND_ID)]
Reason = Annotated[str, AfterValidator(lambda text: text[:500].encode(errors="replace").decode())]
USABLE: tuple[Health, ...] = ("up", "degraded")


def _unless_blank(word: object) -> object:
    """A PLC sends every field, and leaves empty those that it does not use."""
    return None if plain_word(word) == "" else word


def _if_readable(value: object, read: Callable[[object], float | None]) -> float | None:
    """A faulty estimate must not cost the news of the failure that it comes with."""
    try:
        return read(value) or None
    except ValidationError:
        return None


class Unreadable(ValueError):
    """A payload is not the message that its topic calls for."""


_set_fields, _set_given, _set_extra, _set_private = (
    vars(BaseModel)[slot].__set__
    for slot in ("__dict__", "__pydantic_fields_set__", "__pydantic_extra__", "__pydantic_private__")
)


@cache
def _all_fields(model: type[BaseModel]) -> set[str]:
    return set(model.model_fields)


class Payload(BaseModel):
    """A JSON message. Unknown fields are ignored."""

    model_config = ConfigDict(
        extra="ignore", coerce_numbers_to_str=True, use_attribute_docstrings=True, allow_inf_nan=False
    )

    @classmethod
    def unchecked(cls, **fields: object) -> Self:
        """Three times as fast, for values that have been checked before. Give every field, in its order."""
        made = object.__new__(cls)
        _set_fields(made, fields)
        _set_given(made, _all_fields(cls))
        _set_extra(made, None)
        _set_private(made, None)
        return made

    def encode(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self)

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        # A PLC pads its fixed-width strings with a NUL and whatever was there before.
        text = payload.partition(b"\0")[0].removeprefix(b"\xef\xbb\xbf")
        try:
            return cls.model_validate_json(text)
        except ValidationError as error:
            first = error.errors(include_url=False)[0]
            inner = first.get("ctx", {}).get("error")
            path = (*first["loc"], *(inner.path if isinstance(inner, Misfit) else ()))
            cause = first["msg"].removeprefix("Value error, ")
            raise Unreadable(f"{'.'.join(map(str, path))}: {cause}" if path else cause) from None


class Sparse(Payload):
    """A message that leaves out the fields that it does not use."""

    def encode(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self, exclude_defaults=True)


class EquipmentStatus(Sparse):
    """What equipment says of itself."""

    state: Annotated[Health, BeforeValidator(plain_word)]
    reason: Reason | None = None
    links_down: tuple[Name, ...] = ()
    """Stations that this one cannot send to at present."""
    holds: tuple[Name, ...] | None = None
    """The products that are in the station, if the equipment can tell."""
    back_in: Annotated[Seconds | None, WrapValidator(_if_readable)] = None
    """While it is out of use: the seconds from now until it should work again. 0 is as good as absent."""
    simulated: bool = False
    """Set by the simulator, so that a later simulation can tell leftovers from real equipment."""


class Command(Sparse):
    """Repeated with the same id until it is answered. Equipment acts once per id."""

    id: CommandId
    action: Action
    product: Name
    to: Name | None = None
    """With `move`."""
    operations: tuple[Name, ...] | None = None
    """With `process`: the operations to do, in order. Empty for a plain stay."""
    duration: Seconds | None = None
    """With `process`: the time that the order gives the work, where the layout's would be another."""
    type: Name | None = None
    """The product's type, if it has one. A change of type calls for a set-up before the work."""
    carrier: Name | None = None
    """The pallet that the order names."""
    batch: int | None = None
    """With `process` at a batch station: how many products start together, each with its own command."""

    def work_time(self, station: Station) -> float:
        """The seconds that a `process` command takes there, without any set-up."""
        if self.duration is not None:
            return self.duration
        return station.visit_time(self.operations) if self.operations else station.duration


class ShadowCommand(Command):
    """A command that `run --shadow` would have sent."""

    station: str


class Result(Sparse):
    """The answer to a command. After `failed` the product is where it was; `unknown` calls an operator."""

    id: CommandId
    outcome: Annotated[Outcome, BeforeValidator(plain_word)]
    reason: Reason | None = None
    verdict: Annotated[Name | None, BeforeValidator(_unless_blank)] = None
    """After `process` is `done`: one of the step's `verdicts`. Absent: the product goes on as ordered."""


class StationHealth(Payload):
    """Whether a station can be used, as the controller sees it."""

    station: str
    state: Health
    reason: str | None = None
    since: float
    back_at: float | None = None
    """When it should be in use again, if its equipment or an operator has said so."""
    maintenance: bool = False
    equipment: Health | None = None
    """During maintenance: what the equipment itself reports."""
    links_down: tuple[str, ...] = ()
    mtbf: float | None = None
    """Estimated from the station's own history, starting from the layout's figure."""
    mttr: float | None = None
    failures: int = 0
    """Failures on record."""
    alarm: str | None = None
    """A lasting difference between what the equipment holds and what the controller believes."""


class StationEvent(Payload):
    station: str
    event: Literal["failure", "repair", "degraded", "recovered", "link_failure", "link_repair"]
    state: Health
    reason: str | None = None
    to: str | None = None
    """The far end of the link, in a link's event."""
    maintenance: bool = False
    """The failure or repair is only the start or end of maintenance."""
    time: float


class Request(Sparse):
    """Repeat it until a `Reply` comes; a repeat has no further effect."""

    reply_to: Name | None = None
    """The reply goes to `replies/<reply_to>`."""
    request: Name | None = None
    """Chosen by the sender, unique to this request, and given back in the reply."""
    simulated: bool = False
    """Part of a simulation. A real controller ignores it, even if the broker has kept it for later."""
    by: Name | None = None
    """Who asks, for the history. The controller cannot check it."""


class Submit(Request, WorkOrder):
    """An order for one product. The same id twice is one product."""

    model_config = ConfigDict(extra="ignore")

    def order(self) -> WorkOrder:
        return WorkOrder(**{name: getattr(self, name) for name in self.model_fields_set - _REQUEST_FIELDS})


_REQUEST_FIELDS = frozenset(Request.model_fields)


class Cancel(Request):
    """Give up an order. A product in the plant is unloaded where it stands."""

    id: Name


class Prioritise(Request):
    id: Name
    priority: int = Field(ge=-MAX_PRIORITY, le=MAX_PRIORITY)


class Locate(Request):
    """An operator says where a product really is, or that it was taken out."""

    id: Name
    at: Name | None = None
    removed: bool = False
    processed: bool = False
    """The work at that station is already done, and is not to be commanded again."""
    verdict: Name | None = None
    """What came of that work, where its step has `verdicts`. It implies `processed`."""


class Maintenance(Request):
    """Take a station out of use, or put it back. Products inside may finish and leave."""

    active: bool
    reason: Reason | None = None
    back_in: Seconds | None = None
    """The seconds from now until the maintenance should end. It ends only by another request."""


class Reply(Payload):
    request: str | None
    ok: bool
    cause: str | None = None
    earlier: bool = False
    """The order's id is that of a product which finished earlier, so nothing was started."""
    note: str | None = None
    """What the sender should know, though the request was met."""

    def encode(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self, exclude=None if self.note else {"earlier", "note"})


class Rejected(Payload):
    id: str | None
    cause: str


class Wait(Payload):
    """What a product is waiting for."""

    kind: Literal["slot", "traffic", "clock", "repair", "operator", "batch", "carrier", "setup"]
    """A free slot; a way that is safe from deadlock; a guard; a repair; an operator's word; the start of
    a batch; the end of an earlier order on its carrier; the end of its station's work on another type."""
    station: str | None = None
    until: float | None = None
    repairs: tuple[str, ...] = ()
    """The failed stations, and links as `a->b`, that are in the way."""
    obstructed: tuple[str, ...] = ()
    """Those of `repairs` that have not failed, but are filled with things that an operator must clear."""
    resource: str | None = None
    """The resource that it needs and others hold."""
    behind: str | None = None
    """The product that must go first."""


class RouteTimes(Payload):
    """What a route was expected to take. Null stands for a wait whose end nobody knows."""

    route: tuple[str, ...]
    """Its first 32 stations."""
    price: float
    seconds: float
    """Of its moves and stays."""
    waiting: float | None
    """In queues, and for set-ups and the repairs that are under way."""
    risk: float
    """The seconds that failures which have yet to happen can be expected to cost."""
    others: float | None
    """The seconds that it costs all other products together, beyond what the chosen route does."""
    last_finish: float | None = None
    """The seconds until all the work in hand is done, where the stations' dispatch aims at that."""


class Choice(Payload):
    """The times that decided at a fork, under the policy `forecast`."""

    at: str
    time: float
    options: tuple[RouteTimes, ...]
    """The chosen route, and the best by up to three other exits."""


class ProductStatus(Payload):
    """Where a product is, what it plans and what it waits for."""

    id: str
    status: Status
    at: str | None
    """The station that holds the product, or held it last. Null before it is loaded."""
    path: tuple[str, ...]
    """The stations visited so far."""
    route: tuple[str, ...]
    """The plan, from the present station on. Empty when there is none."""
    version: int
    """Rises with every change."""
    order: WorkOrder
    """With the controller's defaults filled in."""
    steps_done: int = 0
    rework: tuple[AnyStep, ...] = ()
    """Steps that verdicts have added. They come before the rest of the order's."""
    inside: bool = False
    """Whether the product takes up a slot."""
    finished: float | None = None
    """When it was delivered, cancelled, expired or scrapped."""
    moving_to: str | None = None
    action: Action | None = None
    """The command that is open, or that may have been when the controller lost track."""
    entered: float | None = None
    """When it came to `at`."""
    processed: bool = False
    """The stay at `at` is over."""
    ready: float | None = None
    """When its stay at `moving_to`, or else at `at`, ended or should end."""
    may_be_at: tuple[str, ...] = ()
    """Further stations that count as occupied until an operator says where it is."""
    waiting: Wait | None = None
    reason: str | None = None
    value: float | None = None
    """V of the plan; once delivered, the `pcm` V of the whole path."""
    price: float | None = None
    kappa: float | None = None
    exact: bool = True
    choice: Choice | None = None
    """The latest, under the policy `forecast`."""
    accepted: float = 0
    started: float | None = None
    """When it was loaded."""
    resets: dict[str, float] = Field(default_factory=dict)
    """When each clock was last reset. The others run from `accepted`."""
    latest_resets: dict[str, float] = Field(default_factory=dict)
    """When those moves began at the latest. A guard's `min` counts from here."""
    blocked_time: float = 0
    """Seconds spent `blocked`, not counting a spell that still lasts."""
    reroutes: int = 0
    time: float = 0
    """When this was published."""
    simulated: bool = False
    """It is a simulation's product, or one that a shadow run imagines."""

    @property
    def steps_left(self) -> Steps:
        return (*self.rework, *self.order.steps[self.steps_done :])


class ProductEvent(Payload):
    id: str
    event: Literal[
        "accepted",
        "rerouted",
        "blocked",
        "resumed",
        "held",
        "expired",
        "cancelled",
        "delivered",
        "rework",
        "scrapped",
    ]
    at: str | None
    reason: str | None = None
    route: tuple[str, ...] = ()
    time: float


class Condition(Sparse):
    """What planners need to know of a station."""

    state: Health
    draining: bool = False
    """Down for maintenance only, so products inside may leave."""
    obstructed: bool = False
    """Full of products that will not move without an operator."""
    full: bool = False
    """Its equipment holds more than the controller knew of, so a slot that was promised is not free."""
    strangers: int = 0
    """How many things its equipment holds that the controller has not put there."""
    links_down: tuple[str, ...] = ()
    mtbf: float | None = None
    mttr: float | None = None
    since: float | None = None
    """When it went out of use, if a repair is to be expected: by `back_at`, or else after about `mttr`."""
    back_at: float | None = None


class MailCounts(Payload):
    """How far a host has come with another, which can tell from this that its own memory is old."""

    partner: str
    opened: int
    acknowledged: int
    former: tuple[str, ...] = ()
    """Memories of that shard which have been replaced."""


class Presence(Payload):
    """A host's heartbeat: retained, sent every second and at every change of health."""

    shard: int
    shards: int
    instance: str
    """New with every start."""
    phase: Literal["claiming", "active", "gone"]
    store: str = ""
    """Names the host's memory, which outlives a restart under `--state`."""
    layout: str = ""
    """The layout's digest."""
    started: float = 0
    beat: int = 0
    """Rises with every heartbeat of this instance."""
    time: float = 0
    """The plant's clock."""
    veteran: bool = False
    """This instance has been active before."""
    taking_orders: bool = False
    simulated: bool = False
    shadow: bool = False
    """It commands nothing, and its products are imagined."""
    idle: bool = False
    """Nothing more will happen here without a message from outside."""
    settled: bool = False
    """Its equipment has had time to report."""
    products: int = 0
    conditions: dict[str, Condition] = Field(default_factory=dict)
    """Its stations that are anything but plainly up."""
    crowding: dict[str, int] = Field(default_factory=dict)
    """How many of its products are in, or next bound for, each station."""
    backlog: dict[str, float] = Field(default_factory=dict)
    """Seconds for which its products will take up each station."""
    journeys: tuple[Journey, ...] | None = None
    """Its products' ways ahead, if any host makes forecasts."""
    partners: dict[int, str] = Field(default_factory=dict)
    """The stores of the other shards that its open business depends on."""
    mail: dict[int, MailCounts] = Field(default_factory=dict)
    silent: tuple[int, ...] = ()
    """Shards that it has reported offline."""
    dropped: dict[str, int] = Field(default_factory=dict)
    """Messages dropped, by cause."""
    deciding_for: float = 0
    """Real seconds that its oldest unfinished decision has taken so far."""
