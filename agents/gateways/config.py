"""The gateway file: where each station's tags are found, what they mean, and how to command it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, FiniteFloat, field_validator, model_validator

from agents.gateways.direct.addresses import Endpoint, Point, Register, node_id
from agents.gateways.direct.checks import cells, check_reads, check_writes
from agents.gateways.direct.settings import Connection
from agents.gateways.values import normalise
from bus.messages import MAX_COMMAND_ID, Action
from pta_mpc.model.errors import Misfit, unknown
from pta_mpc.model.layout import Layout
from pta_mpc.model.steps import Step, with_rework
from pta_mpc.model.values import Amount, FileModel, Name, PositiveSeconds, Version

Format = Literal[
    "plain",
    "json",
    "kepware",
    "neuron",
    "telegraf",
    "hivemq-edge",
    "opcua-json",
    "sparkplug",
    "opcua",
    "modbus",
]
ONE_TAG_A_MESSAGE = ("plain", "hivemq-edge")
DIRECT = ("opcua", "modbus")
READ_ONLY = ("telegraf", "opcua-json")
_KEYS_OF_FORMATS = {
    "endpoint": DIRECT,
    "connection": DIRECT,
    "word_order": ("modbus",),
    "offset": ("modbus",),
}
INT_MAX = 32767
MAX_CHANNELS = 64
ACTION_CODES: Mapping[Action, int] = {"load": 1, "process": 2, "move": 3, "unload": 4}
LATE_ROLES = ("result", "verdict")
"""They carry no id, so only their timing says which command they belong to."""


def _exact_topic(topic: str) -> str:
    if re.search("[+#\x00-\x1f\x7f-\x9f]", topic):
        raise ValueError(f"{topic!r} holds a wildcard or a control character; give the exact topic")
    return topic


def _comparable(value: bool | float | str) -> bool | float | str:
    if normalise(value) is None:
        raise ValueError(f"{value!r} stands for no value, which always means offline")
    return value


Value = Annotated[bool | float | str, AfterValidator(_comparable)]
Topic = Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_exact_topic)]
Code = Annotated[int, Field(ge=1, le=MAX_COMMAND_ID)]


class Tag(FileModel):
    tag: Name | None = None
    """Its name; for `json`, a path such as `line.mill.state`."""
    topic: Topic | None = None
    """In place of the station's topic."""


class Address(NamedTuple):
    topic: str
    tag: str | None

    @classmethod
    def of(cls, tag: Tag | str, topic: str) -> Self:
        name, own = (tag, None) if isinstance(tag, str) else (tag.tag, tag.topic)
        return cls((own or topic).replace("{tag}", name or ""), name)


class ValueMap(FileModel):
    """Any value that is not listed means down."""

    up: tuple[Value, ...] = Field(min_length=1)
    degraded: tuple[Value, ...] = ()
    down: tuple[Value, ...] = ()

    @model_validator(mode="after")
    def _one_meaning_each(self) -> Self:
        meanings: dict[object, str] = {}
        for health in ("up", "degraded", "down"):
            for value in getattr(self, health):
                if meanings.setdefault(normalise(value), health) != health:
                    raise Misfit((health,), f"{value!r} is also listed under {meanings[normalise(value)]}")
        return self


class StateTag(Tag):
    map: Literal["packml"] | ValueMap


class ModeTag(Tag):
    produce: tuple[Value, ...] = Field((1, "Produce", "Production"), min_length=1)
    """The modes in which the station takes work."""


class QualityTag(Tag):
    good: tuple[Value, ...] = Field((True, 192, "Good", "OK"), min_length=1)


class Sensor(Tag):
    """The station is degraded while the value is past a threshold, or unknown."""

    above: FiniteFloat | None = None
    below: FiniteFloat | None = None
    hysteresis: Amount = 0
    """How far the value must come back inside the thresholds."""

    @model_validator(mode="after")
    def _has_threshold(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("give a threshold: `above`, `below` or both")
        return self


class Commands(FileModel):
    """The tags of the handshake."""

    topic: Topic | None = None
    """Where to write. `{tag}` stands for each tag's name. Sparkplug needs none."""
    channels: int | tuple[Name, ...] | None = None
    """Sets of these tags, for stays that overlap: a number or a list. `{channel}` stands for each."""
    format: Literal["plain", "json", "kepware", "neuron", "hivemq-edge"] | None = None
    """Of writes, if it is another than the station's."""
    id: Name
    action: Name
    to: Name | None = None
    """Needed where a station has more than one way out."""
    product: Name | None = None
    operations: tuple[Name, ...] = Field((), max_length=16)
    """One tag for each operation that a command may hold."""
    type: Name | None = None
    """The product's type, by which the PLC sees that a set-up is due."""
    carrier: Name | None = None
    """The order's pallet."""
    product_code: Literal["id", "carrier"] = "id"
    """`carrier`: the `product` tag names the pallet, for a PLC that knows products by nothing else."""
    checksum: Name | None = None
    """Lets the PLC see that it has all the parts of one command."""
    read_back: bool | None = None
    """Write the id only once the parameters have been read back. Default: on, unless there is a checksum."""
    ack: Name | Tag
    done: Name | Tag
    failed: Name | Tag | None = None
    """Takes the id of a command that failed, in place of `done`."""
    result: Name | Tag | None = None
    """The alternative to `failed`: 0 while busy, then 1 for done or 2 for failed."""
    verdict: Name | Tag | None = None
    """0 while busy. When work is done: 1 to go on as ordered, or a number of `codes.verdicts`."""
    strings: bool = False
    """Write names, not codes."""
    max_id: int = Field(INT_MAX, ge=15, le=MAX_COMMAND_ID)
    timeout: PositiveSeconds = 60
    """For each stage of a command, on top of the duration that the layout gives it."""
    node: Name | None = None
    """Neuron's node and group to write to."""
    group: Name | None = None
    replies: Topic | None = None
    """Where Neuron answers writes, so that their errors are logged."""

    @property
    def channel_names(self) -> list[str]:
        channels = self.channels or ()
        return list(map(str, range(1, channels + 1) if isinstance(channels, int) else channels))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = self.channels if isinstance(self.channels, int) else len(self.channel_names)
        if self.channels is not None and not (
            1 <= count <= MAX_CHANNELS and count == len(set(self.channel_names))
        ):
            raise Misfit(("channels",), f"give a number from 1 to {MAX_CHANNELS}, or as many different names")
        if not self.channels and "{channel}" in self.model_dump_json():
            raise ValueError("`{channel}` is used, so give `channels`")
        if (self.failed is None) == (self.result is None):
            raise ValueError("give either `failed` or `result`")
        if self.strings and self.checksum:
            raise Misfit(("checksum",), "a checksum is over codes; leave it out with `strings`")
        if self.product_code == "carrier" and not self.product:
            raise Misfit(("product_code",), "give the `product` tag that is to hold the carrier")
        written = self.written
        if twice := next((tag for tag in written if written.count(tag) > 1), None):
            raise ValueError(f"the tag {twice!r} is written for two purposes")
        return self

    def of_channel(self, channel: str) -> "Commands":
        fields = _filled_in(self.model_dump(exclude={"channels"}), "{channel}", channel)
        return Commands.model_validate(fields)

    def reads(self) -> dict[str, Tag | str]:
        """The tags that the handshake reads, by role."""
        answers = {
            role: tag for role in ("ack", "done", "failed", *LATE_ROLES) if (tag := getattr(self, role))
        }
        return answers | {f"echo {tag}": tag for tag in self.parameters if self.reads_back}

    @property
    def parameters(self) -> list[str]:
        return [tag for tag in (*self.terms, self.checksum) if tag]

    @property
    def terms(self) -> tuple[str | None, ...]:
        """The tags that the checksum covers after the id, in its order. None is a term without a tag."""
        return self.action, self.to, self.product, *(self.operations or [None]), self.type, self.carrier

    @property
    def written(self) -> list[str]:
        return [self.id, *self.parameters]

    @property
    def reads_back(self) -> bool:
        return self.checksum is None if self.read_back is None else self.read_back


class Gateway(FileModel):
    format: Format
    topic: Topic | None = None
    """`{tag}` stands for each tag's name."""
    device: Topic | None = None
    """For Sparkplug: `group/node/device`, or `group/node` for the node's own metrics."""
    endpoint: str | None = Field(None, max_length=1000)
    """For `opcua`: `opc.tcp://host:port`. For `modbus`: `modbus://host:port/unit`."""
    connection: Connection | None = None
    """It holds for all stations on the endpoint."""
    word_order: Literal["high-first", "low-first"] = "high-first"
    """For Modbus values that take several registers."""
    offset: int = Field(0, ge=0, le=65535)
    """Added to each Modbus address, so that one entry can be repeated."""
    match: dict[Name, Value] = Field(default_factory=dict)
    """Fields that a message must have, where one topic carries the same tag from several machines."""
    timestamp: Name = "timestamp"
    """For `json`: the path of a message's time, by which an older one is told from a newer."""
    state: StateTag
    mode: Name | ModeTag | None = None
    quality: Name | QualityTag | None = None
    """For formats without a quality flag of their own."""
    sensors: tuple[Sensor, ...] = Field((), max_length=64)
    heartbeat: PositiveSeconds | None = None
    """The station is offline after this long without a sign of life."""
    pulse: Name | Tag | None = None
    """A tag that the PLC keeps changing. Then only its changes are signs of life."""
    commands: Commands | None = None
    """Absent: commands and results use the native topics."""

    @property
    def write_format(self) -> Format:
        return (self.commands and self.commands.format) or self.format

    @property
    def channels(self) -> dict[str, Commands]:
        """Each set of the handshake's tags. A station's only one has the name ''."""
        if (commands := self.commands) is None:
            return {}
        return {name: commands.of_channel(name) for name in commands.channel_names} or {"": commands}

    def tags(self) -> dict[str, Address]:
        """All that is read, by its role."""
        topic = self.device or self.topic or self.endpoint or ""
        return {role: Address.of(tag, topic) for role, tag in self._roles() if tag is not None}

    @property
    def server(self) -> Endpoint | None:
        return Endpoint.parse(self.format, self.endpoint) if self.endpoint else None

    def point(self, tag: str) -> Point:
        """Where a PLC that is spoken to directly has this tag."""
        if self.format == "modbus":
            return Register.parse(tag, self.offset, self.word_order == "low-first")
        return node_id(tag)

    def handshake_places(self, commands: Commands) -> Iterator[tuple[str, object]]:
        """What tells each tag of a channel from those of other channels and stations."""
        for tag in commands.written:
            if self.write_format in DIRECT:
                yield from ((tag, cell) for cell in cells(self, tag))
            else:
                yield (
                    tag,
                    (Address.of(tag, commands.topic or self.device or ""), commands.node, commands.group),
                )
        for role, read in commands.reads().items():
            address = Address.of(read, self.device or self.topic or "")
            if role.startswith("echo"):
                continue
            if self.endpoint:
                yield from ((role, cell) for cell in cells(self, address.tag or ""))
            else:
                yield role, (address, str(sorted(self.match.items())))

    def _roles(self) -> Iterator[tuple[str, Tag | str | None]]:
        yield from ((role, getattr(self, role)) for role in ("state", "mode", "quality", "pulse"))
        yield from ((f"sensor {number}", sensor) for number, sensor in enumerate(self.sensors, 1))
        for channel, commands in self.channels.items():
            yield from ((role_in(channel, role), tag) for role, tag in commands.reads().items())

    @model_validator(mode="after")
    def _direct_keys_fit(self) -> Self:
        for key, formats in _KEYS_OF_FORMATS.items():
            if self.format not in formats and getattr(self, key) != Gateway.model_fields[key].default:
                raise Misfit((key,), f"`{key}` is only for the format {' or '.join(formats)}")
        if self.format in DIRECT:
            check_reads(self)
        return self

    @model_validator(mode="after")
    def _reads_are_possible(self) -> Self:
        if self.format == "sparkplug":
            if self.topic or not re.fullmatch("[^/]+(/[^/]+){1,2}", self.device or ""):
                raise ValueError("the format sparkplug needs `device: group/node/device`, and no `topic`")
        elif self.device or not (self.topic or self.endpoint):
            raise ValueError(f"the format {self.format} needs a `topic`, and no `device`")
        if self.match and self.format in ("plain", "sparkplug"):
            raise Misfit(("match",), f"the format {self.format} has no fields to match")
        roles: dict[object, str] = {}
        for role, address in self.tags().items():
            if address.tag is None and self.format not in ONE_TAG_A_MESSAGE:
                raise ValueError(f"{role}: the format {self.format} needs a `tag`")
            if self.device and address.topic != self.device:
                raise ValueError(f"{role}: a Sparkplug metric has no topic of its own")
            if not address.topic or re.search("[+#]", address.topic):
                raise ValueError(f"{role}: {address.topic!r} cannot be a topic")
            place = self.point(address.tag or "") if self.endpoint else address
            first = roles.setdefault(address.topic if self.format == "plain" else place, role)
            if first != role and not (first.startswith("sensor") and role.startswith("sensor")):
                raise ValueError(f"{first} and {role} are read from one place; give each a tag or topic")
        return self

    @model_validator(mode="after")
    def _writes_are_possible(self) -> Self:
        addresses = self.tags()
        for commands in self.channels.values():
            if self.write_format in DIRECT:
                check_writes(self, commands)
            elif problem := self._problem_with(commands, addresses):
                raise Misfit(("commands",), problem)
        return self

    def _problem_with(self, commands: Commands, addresses: Mapping[str, Address]) -> str | None:
        format, problem = self.write_format, None
        topics = [Address.of(tag, commands.topic or "").topic for tag in commands.written]
        if format in READ_ONLY:
            problem = f"{format} cannot write; give `format` for another way to the PLC"
        elif format == "sparkplug":
            problem = commands.topic and "Sparkplug commands take no `topic`"
        elif not commands.topic:
            problem = "give the `topic` to write to"
        elif (format in ONE_TAG_A_MESSAGE) != ("{tag}" in commands.topic):
            need = "needs" if format in ONE_TAG_A_MESSAGE else "takes no"
            problem = f"the format {format} {need} `{{tag}}` in the topic to write to"
        elif re.search("[+#]", "".join(topics)):
            problem = "a tag that is part of a topic cannot hold + or #"
        elif not {address.topic for address in addresses.values()}.isdisjoint(topics):
            problem = "write to another topic than is read, or each write would pass for the PLC's answer"
        elif format == "neuron" and not (commands.node and commands.group):
            problem = "Neuron needs the `node` and `group` to write to"
        read = [tag for role, (_, tag) in addresses.items() if not role.startswith("echo")]
        if both := next((tag for tag in commands.written if tag in read), None):
            problem = f"the tag {both!r} is written, so it cannot also be the PLC's word"
        paths = [tag.removeprefix("$.") + "." for tag in commands.written if format == "json"]
        if outer := next((a for a, b in permutations(paths, 2) if b.startswith(a)), None):
            problem = f"{outer[:-1]!r} cannot be written both as a value and as a path to others"
        return problem


class Codes(FileModel):
    """Numbers in place of names. 0 always means none."""

    actions: dict[Action, Code] = Field(default_factory=dict)
    """In place of load 1, process 2, move 3, unload 4."""
    stations: dict[Name, Code] = Field(default_factory=dict)
    operations: dict[Name, Code] = Field(default_factory=dict)
    products: dict[Name, Code] = Field(default_factory=dict)
    """Products that are not listed are given a number."""
    types: dict[Name, Code] = Field(default_factory=dict)
    """A type or a carrier whose name is a number needs no entry."""
    carriers: dict[Name, Code] = Field(default_factory=dict)
    verdicts: dict[Name, Code] = Field({"reject": 2})
    """1, unless it is listed, is no verdict."""
    max_product: int = Field(INT_MAX, ge=255, le=MAX_COMMAND_ID)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        _refuse_shared_codes({**ACTION_CODES, **self.actions}, ("actions",))
        for kind in ("types", "carriers", "verdicts"):
            _refuse_shared_codes(getattr(self, kind), (kind,))
        return self

    def number(self, kind: str, name: str) -> int | None:
        """Of one of the `stations`, `operations`, `types` or `carriers`."""
        table: dict[str, int] = getattr(self, kind)
        if name not in table and kind in ("types", "carriers") and re.fullmatch("[0-9]{1,10}", name):
            return (
                int(name) if 1 <= int(name) <= self.max_product and int(name) not in table.values() else None
            )
        return table.get(name)


class Sparkplug(FileModel):
    host_id: str = Field("branchline", pattern=r"^[A-Za-z0-9_.-]{1,100}$")
    """Shards after the first add `-<shard>`."""
    reorder_timeout: PositiveSeconds = 2
    rebirth_timeout: PositiveSeconds = 5
    rebirth_in_shadow: bool = False
    """Let `run --shadow` and `gateway` ask for rebirths, without which they wait for the next birth."""


class GatewayFile(FileModel):
    version: Version = 1
    sparkplug: Sparkplug = Field(default_factory=Sparkplug)
    codes: Codes = Field(default_factory=Codes)
    stations: dict[Name, Gateway]
    """Stations that are not listed use the native topics. In an entry, `{station}` stands for its id."""

    @field_validator("stations", mode="before")
    @classmethod
    def _fill_in_ids(cls, stations: object) -> object:
        if not isinstance(stations, dict):
            return stations
        return {name: _filled_in(entry, "{station}", str(name)) for name, entry in stations.items()}

    @model_validator(mode="after")
    def _one_handshake_each(self) -> Self:
        owners: dict[object, tuple[str, str]] = {}
        for name, gateway in self.stations.items():
            for channel, commands in gateway.channels.items():
                for key, place in gateway.handshake_places(commands):
                    if (owner := owners.setdefault(place, (name, channel))) != (name, channel):
                        cause = f"station {owner[0]!r} uses the same {key} tag"
                        if owner[0] == name:
                            cause = f"its channels share the {key} tag; put `{{channel}}` into it"
                        raise Misfit(("stations", name, "commands"), cause)
        return self

    @model_validator(mode="after")
    def _one_connection_each(self) -> Self:
        first: dict[Endpoint | None, str] = {}
        for name, gateway in self.stations.items():
            if gateway.connection:
                other = first.setdefault(gateway.server, name)
                if self.stations[other].connection != gateway.connection:
                    cause = f"station {other!r} has the same endpoint and another `connection`; give it once"
                    raise Misfit(("stations", name, "connection"), cause)
        return self

    def connections(self) -> dict[Endpoint, Connection]:
        """Of each endpoint."""
        servers = [(server, each.connection) for each in self.stations.values() if (server := each.server)]
        return {server: Connection() for server, _ in servers} | {
            server: own for server, own in servers if own
        }

    def found_from(self, folder: Path) -> Self:
        """With the files that it names taken as relative to this folder."""
        moved = {
            name: gateway.model_copy(update={"connection": gateway.connection.found_from(folder)})
            for name, gateway in self.stations.items()
            if gateway.connection
        }
        return self.model_copy(update={"stations": self.stations | moved})

    def check(self, layout: Layout) -> None:
        steps = [step for recipe in layout.recipes.values() for _, step in with_rework(recipe.steps)]
        named = {str(step) for step in steps if isinstance(step, Step) and step.times}
        for kind, names, known in (
            ("station", self.codes.stations, layout.station),
            ("operation", self.codes.operations, layout.operations | named),
        ):
            if stranger := next((name for name in names if name not in known), None):
                raise Misfit(("codes", f"{kind}s", stranger), unknown(kind, stranger, known))
        for name, gateway in self.stations.items():
            if name not in layout.station:
                raise Misfit(("stations", name), unknown("station", name, layout.station))
            if gateway.pulse and not (gateway.heartbeat or layout.station[name].heartbeat):
                raise Misfit(("stations", name, "pulse"), "a pulse needs a `heartbeat`")
            if gateway.commands:
                self._check_commands(name, gateway.commands, layout, steps)

    def _check_commands(
        self, name: str, commands: Commands, layout: Layout, steps: Sequence[str | Step]
    ) -> None:
        path, station = ("stations", name, "commands"), layout.station[name]
        own = [step for step in steps if station.offers(step)]
        operations = [*station.operations, *(each for step in own for each in station.operations_for([step]))]
        verdicts = [verdict for step in own if isinstance(step, Step) for verdict in step.verdicts]
        types = [*layout.recipes, *(station.setup if isinstance(station.setup, dict) else ())]
        for key, kind, names in (
            ("to", "stations", list(layout.total.succ[name])),
            ("operations", "operations", list(dict.fromkeys(operations))),
            ("type", "types", list(dict.fromkeys(types))),
            ("verdict", "verdicts", list(dict.fromkeys(verdicts))),
        ):
            if not getattr(commands, key):
                if len(names) > 1 and key in ("to", "operations"):
                    raise Misfit(path, f"give a tag for `{key}`, to choose among {', '.join(names)}")
            elif not commands.strings:
                codes = {each: self.codes.number(kind, each) or 0 for each in names}
                if missing := [each for each in names if not codes[each]]:
                    raise Misfit((*path, key), f"codes.{kind} has no number for {', '.join(missing)}")
                _refuse_shared_codes(codes, ("codes", kind))


def role_in(channel: str, role: str) -> str:
    return f"{role} of channel {channel}" if channel else role


def _filled_in(node: object, placeholder: str, text: str) -> object:
    if isinstance(node, dict):
        return {key: _filled_in(child, placeholder, text) for key, child in node.items()}
    if isinstance(node, list | tuple):
        return [_filled_in(child, placeholder, text) for child in node]
    return node.replace(placeholder, text) if isinstance(node, str) else node


def _refuse_shared_codes(table: Mapping[str, int] | Mapping[Action, int], path: tuple[str, ...]) -> None:
    owners: dict[int, str] = {}
    for name, code in table.items():
        if owners.setdefault(code, name) != name:
            raise Misfit(path, f"{owners[code]!r} and {name!r} have the same code {code}")
