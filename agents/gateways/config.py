"""The gateway file: where each station's state is found, and what its values mean."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pta_mpc.errors import Misfit, unknown
from pta_mpc.layout import Layout
from pta_mpc.values import FileModel, Name, PositiveSeconds, Version

Format = Literal["plain", "json", "kepware", "neuron", "telegraf", "hivemq-edge", "opcua-json"]
Value = bool | float | str


class ValueMap(FileModel):
    """Any value that is not listed means down."""

    up: tuple[Value, ...] = Field(min_length=1)
    degraded: tuple[Value, ...] = ()
    down: tuple[Value, ...] = ()


class StateTag(FileModel):
    tag: Name | None = None
    """The tag's name; for `json`, a path such as `line.mill.state`."""
    map: Literal["packml"] | ValueMap


class Gateway(FileModel):
    format: Format
    topic: str = Field(pattern=r"^[^+#\x00]+$", max_length=1000)
    state: StateTag
    heartbeat: PositiveSeconds | None = None
    """The station is offline when its tag has not come for this long."""

    @model_validator(mode="after")
    def _tag_is_named(self) -> Self:
        if self.state.tag is None and self.format not in ("plain", "hivemq-edge"):
            raise Misfit(("state",), f"the format {self.format} needs a `tag`")
        return self


class GatewayFile(FileModel):
    version: Version = 1
    stations: dict[Name, Gateway]
    """Stations that are not listed use the native topics."""

    def check(self, layout: Layout) -> None:
        for station in self.stations:
            if station not in layout.station:
                raise Misfit(("stations", station), unknown("station", station, layout.station))
