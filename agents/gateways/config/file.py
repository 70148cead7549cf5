"""The gateway file as a whole, with the checks that each entry and all entries together must pass."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

import agents.gateways.config.direct_checks as direct_checks
import agents.gateways.config.topic_checks as topic_checks
from agents.gateways.config.codes import Codes
from agents.gateways.config.commands import Commands, filled_in
from agents.gateways.config.entry import DIRECT, Entry
from agents.gateways.config.layout_checks import check_against
from agents.gateways.config.tags import Address
from agents.gateways.direct.addresses import Endpoint
from agents.gateways.direct.settings import Connection
from pta_mpc.model.errors import Misfit
from pta_mpc.model.layout import Layout
from pta_mpc.model.values import FileModel, Name, PositiveSeconds, Version

_KEYS_OF_FORMATS = {
    "endpoint": DIRECT,
    "connection": DIRECT,
    "word_order": ("modbus",),
    "offset": ("modbus",),
}


class Gateway(Entry):
    """Where a station's tags are found, and what they mean."""

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        for key, formats in _KEYS_OF_FORMATS.items():
            if self.format not in formats and getattr(self, key) != Gateway.model_fields[key].default:
                raise Misfit((key,), f"`{key}` is only for the format {' or '.join(formats)}")
        if self.format in DIRECT:
            direct_checks.check_reads(self)
        topic_checks.check_reads(self)
        for commands in self.channels.values():
            (direct_checks if self.write_format in DIRECT else topic_checks).check_writes(self, commands)
        return self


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
        return {name: filled_in(entry, "{station}", str(name)) for name, entry in stations.items()}

    @model_validator(mode="after")
    def _one_handshake_each(self) -> Self:
        owners: dict[object, tuple[str, str]] = {}
        for name, gateway in self.stations.items():
            for channel, commands in gateway.channels.items():
                for key, place in _handshake_places(gateway, commands):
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
        """Return the settings for the connection to each endpoint."""
        servers = [(server, each.connection) for each in self.stations.values() if (server := each.server)]
        return {server: Connection() for server, _ in servers} | {
            server: own for server, own in servers if own
        }

    def found_from(self, folder: Path) -> Self:
        """Return a copy in which the paths of certificates and passwords start at this folder."""
        moved = {
            name: gateway.model_copy(update={"connection": gateway.connection.found_from(folder)})
            for name, gateway in self.stations.items()
            if gateway.connection
        }
        return self.model_copy(update={"stations": self.stations | moved})

    def check(self, layout: Layout) -> None:
        """Raise `Misfit` if the file does not fit this layout."""
        check_against(layout, self.stations, self.codes)


def _handshake_places(entry: Entry, commands: Commands) -> Iterator[tuple[str, object]]:
    """Yield each tag of a channel, with what tells it from the tags of other channels and stations."""
    for tag in commands.written:
        if entry.write_format in DIRECT:
            yield from ((tag, cell) for cell in direct_checks.cells(entry, tag))
        else:
            yield tag, (Address.of(tag, commands.topic or entry.device or ""), commands.node, commands.group)
    for role, read in commands.reads().items():
        address = Address.of(read, entry.device or entry.topic or "")
        if role.startswith("echo"):
            continue
        if entry.endpoint:
            yield from ((role, cell) for cell in direct_checks.cells(entry, address.tag or ""))
        else:
            yield role, (address, str(sorted(entry.match.items())))
