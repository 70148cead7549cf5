"""The key `commands`: the tags of a station's handshake."""

from typing import Literal, Self

from pydantic import Field, model_validator

from agents.gateways.config.codes import INT_MAX
from agents.gateways.config.tags import Tag, Topic
from bus.messages import MAX_COMMAND_ID
from pta_mpc.model.errors import Misfit
from pta_mpc.model.values import FileModel, Name, PositiveSeconds

MAX_CHANNELS = 64
LATE_ROLES = ("result", "verdict")
"""These tags carry no id, so only their timing says which command they belong to."""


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
    withdraw: Name | None = None
    """Takes the id of a command that must not start. The PLC fails it, and refuses it from then on."""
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
        fields = filled_in(self.model_dump(exclude={"channels"}), "{channel}", channel)
        return Commands.model_validate(fields)

    def reads(self) -> dict[str, Tag | str]:
        """Return the tags that the handshake reads, by role."""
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
        return [self.id, *self.parameters, *filter(None, [self.withdraw])]

    @property
    def reads_back(self) -> bool:
        return self.checksum is None if self.read_back is None else self.read_back


def role_in(channel: str, role: str) -> str:
    return f"{role} of channel {channel}" if channel else role


def filled_in(node: object, placeholder: str, text: str) -> object:
    """Return a part of the file with a placeholder, such as `{station}`, replaced in all its strings."""
    if isinstance(node, dict):
        return {key: filled_in(child, placeholder, text) for key, child in node.items()}
    if isinstance(node, list | tuple):
        return [filled_in(child, placeholder, text) for child in node]
    return node.replace(placeholder, text) if isinstance(node, str) else node
