"""The keys that name a tag which is read, and say what its values mean."""

import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, FiniteFloat, model_validator

from agents.gateways.values import normalise
from pta_mpc.model.errors import Misfit
from pta_mpc.model.values import Amount, FileModel, Name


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
