"""One station's entry in the gateway file, and the tags that follow from it."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from agents.gateways.config.commands import Commands, role_in
from agents.gateways.config.tags import Address, ModeTag, QualityTag, Sensor, StateTag, Tag, Topic, Value
from agents.gateways.direct.addresses import Endpoint, Point, Register, node_id
from agents.gateways.direct.settings import Connection
from pta_mpc.model.values import FileModel, Name, PositiveSeconds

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


class Entry(FileModel):
    """A station's keys. `Gateway` adds the checks that they fit together."""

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
        """Return every tag that is read, by its role."""
        topic = self.device or self.topic or self.endpoint or ""
        return {role: Address.of(tag, topic) for role, tag in self._roles() if tag is not None}

    @property
    def server(self) -> Endpoint | None:
        return Endpoint.parse(self.format, self.endpoint) if self.endpoint else None

    def point(self, tag: str) -> Point:
        """Return the node or register in which an OPC UA or Modbus server has this tag."""
        if self.format == "modbus":
            return Register.parse(tag, self.offset, self.word_order == "low-first")
        return node_id(tag)

    def _roles(self) -> Iterator[tuple[str, Tag | str | None]]:
        yield from ((role, getattr(self, role)) for role in ("state", "mode", "quality", "pulse"))
        yield from ((f"sensor {number}", sensor) for number, sensor in enumerate(self.sensors, 1))
        for channel, commands in self.channels.items():
            yield from ((role_in(channel, role), tag) for role, tag in commands.reads().items())
