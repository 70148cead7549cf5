"""Times that vary: a scenario's distributions, and draws from them that do not depend on the policy."""

import math
import random
from collections import Counter
from collections.abc import Sequence
from statistics import NormalDist
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pta_mpc.model.errors import Misfit, unknown
from pta_mpc.model.layout import MAX_STATIONS, Layout
from pta_mpc.model.values import OR_PERCENT, FileModel, Name

MAX_DISTRIBUTIONS = 1000
MAX_FACTOR = 1000
_PARAMETERS = {
    "fixed": (),
    "uniform": ("min", "max"),
    "triangular": ("min", "max"),
    "exponential": (),
    "lognormal": ("cv",),
}

Factor = Annotated[float, Field(ge=0, le=MAX_FACTOR, allow_inf_nan=False), OR_PERCENT]


class Distribution(FileModel):
    """How a time varies, as a factor on the time that the layout or the order gives."""

    distribution: Literal["fixed", "uniform", "triangular", "exponential", "lognormal"]
    """`exponential` and `lognormal` have the given time as their mean."""
    min: Factor | None = None
    """The least factor of `uniform` and `triangular`, such as 0.8."""
    max: Factor | None = None
    """The greatest."""
    mode: Factor | None = None
    """The likeliest factor of `triangular`. Absent: 1."""
    cv: Annotated[Factor, Field(le=10)] | None = None
    """The standard deviation of `lognormal`, as a share of its mean."""
    stations: tuple[Name, ...] = Field((), max_length=MAX_STATIONS)
    """Absent: all."""

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        needed = _PARAMETERS[self.distribution]
        allowed = (*needed, "mode") if self.distribution == "triangular" else needed
        for key in ("min", "max", "mode", "cv"):
            if getattr(self, key) is None and key in needed:
                raise ValueError(f"{self.distribution} needs `{'` and `'.join(needed)}`")
            if getattr(self, key) is not None and key not in allowed:
                raise Misfit((key,), f"{self.distribution} takes no `{key}`")
        if self.min is not None and self.max is not None:
            if self.min > self.max:
                raise Misfit(("min",), f"min {self.min:g} is above max {self.max:g}")
            if self.distribution == "triangular" and not self.min <= self._mode <= self.max:
                raise ValueError(
                    f"the mode {self._mode:g} is not between min and max; all three are factors, such as 0.8"
                )
        return self

    @property
    def _mode(self) -> float:
        return 1 if self.mode is None else self.mode

    def factor(self, share: float) -> float:
        """The factor that this share of all draws stays under.

        >>> Distribution(distribution="triangular", min=0.5, max=1.5).factor(0.125)
        0.75
        """
        low, high, mode = self.min or 0, self.max or 0, self._mode
        match self.distribution:
            case "fixed":
                return 1
            case "uniform":
                return low + (high - low) * share
            case "triangular":
                if share * (high - low) < mode - low:
                    return low + math.sqrt(share * (high - low) * (mode - low))
                return high - math.sqrt((1 - share) * (high - low) * (high - mode))
            case "exponential":
                return -math.log(1 - share)
            case "lognormal":
                variance = math.log1p((self.cv or 0) ** 2)
                deviation = math.sqrt(variance) * NormalDist().inv_cdf(share or math.ulp(0))
                return math.exp(deviation - variance / 2)

    def covers(self, station: str) -> bool:
        return not self.stations or station in self.stations

    def check(self, layout: Layout, *path: str | int) -> None:
        """Raise `Misfit` at the first name that the layout lacks."""
        for index, name in enumerate(self.stations):
            if name not in layout.station:
                raise Misfit((*path, "stations", index), unknown("station", name, layout.station))


class OperationTime(Distribution):
    """How the time of a visit varies."""

    operations: tuple[Name, ...] = Field((), max_length=MAX_STATIONS)
    """Only visits that do one of these. Absent: every stay."""


class Draws:
    """All that chance decides on the floor.

    A number is drawn by what it is for, and not by its turn. So the variants of a study meet the same
    draws, whatever their policies, and whichever stations one has and another lacks.
    """

    def __init__(
        self,
        operations: Sequence[OperationTime],
        repairs: Sequence[Distribution],
        variation: float,
        seed: int,
    ) -> None:
        self.used = False
        """Whether anything has depended on the seed."""
        # The last entry that fits holds, so a file goes from the general to the particular.
        self._operations, self._repairs = operations[::-1], repairs[::-1]
        self._variation, self._seed = variation, seed
        self._drawn: Counter[str] = Counter()

    def stream(self, purpose: str) -> random.Random:
        """Return the random numbers that serve this purpose and no other."""
        self.used = True
        return random.Random(f"{self._seed} {purpose}")

    def stay(self, station: str, product: str, operations: Sequence[str]) -> float:
        """Return the factor on a visit's time. An operation draws the same on whichever station does it."""
        if not (self._operations or self._variation):
            return 1
        purpose = self._next(product, *(operations or [station]))
        for each in self._operations:
            if each.covers(station) and (
                not each.operations or any(o in each.operations for o in operations)
            ):
                return 1 if each.distribution == "fixed" else each.factor(self.stream(purpose).random())
        return 1 + self._variation * self.stream(purpose).random() if self._variation else 1

    def rejects(self, share: float, station: str, product: str, operations: Sequence[str]) -> bool:
        """Return whether work is rejected. An operation draws the same on whichever station does it."""
        return self.stream(self._next("verdict", product, *(operations or [station]))).random() < share

    def repair(self, station: str, chance: random.Random) -> float:
        """The factor on the station's `mttr`. Every distribution takes one number from `chance`."""
        given = next((each for each in self._repairs if each.covers(station)), None)
        return (given or Distribution(distribution="exponential")).factor(chance.random())

    def _next(self, *names: str) -> str:
        """Name a purpose by what it concerns, and by how often that has come up."""
        purpose = repr(names)
        self._drawn[purpose] += 1
        return f"{purpose} {self._drawn[purpose]}"
