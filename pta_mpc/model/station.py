"""A station, and what a visit there does of an order and takes of time."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, FiniteFloat, model_validator

from pta_mpc.model.errors import Misfit
from pta_mpc.model.steps import Step, Steps
from pta_mpc.model.values import (
    Amount,
    FileModel,
    Name,
    PositiveSeconds,
    Seconds,
    Share,
    by_shape,
)

MAX_SETUP_TYPES = 200

DispatchRule = Literal["fifo", "due", "shortest", "most-work", "setup", "forecast"]


def _capacity(value: object) -> object:
    text = str(value).strip().lower().removesuffix(".0")
    if text == "unlimited":
        return text
    if text.isdecimal() and int(text) >= 1:
        return int(text)
    raise ValueError(f"a capacity is a whole number from 1, or 'unlimited', not {value!r}")


_OperationTimes = dict[Name, Seconds | None]
_SetupTable = Annotated[dict[Name, dict[Name, Seconds]], Field(max_length=MAX_SETUP_TYPES)]


class Batch(FileModel):
    """Products with the same operations start together, and none enters until all have left."""

    wait: Seconds = 0
    """A batch that is not full starts this long after its first product entered."""


class Station(FileModel):
    """A machine, buffer or conveyor that holds products."""

    id: Name
    label: str | None = Field(None, max_length=500)
    price: Amount = 1
    """Paid per visit."""
    duration: Seconds = 1
    """The least stay of a product that passes through, or whose operations have no time."""
    capacity: Annotated[int | Literal["unlimited"], BeforeValidator(_capacity)] = 1
    operations: Annotated[
        tuple[Name, ...] | _OperationTimes, by_shape(_OperationTimes, tuple[Name, ...])
    ] = ()
    """A list of names, or the time of each by its name."""
    risk: Amount = 1
    """The weight h of the centrality policies."""
    standby: bool = False
    """Part of the redundant layout."""
    mtbf: PositiveSeconds | None = None
    """Mean time between failures. Absent: never expected to fail."""
    mttr: PositiveSeconds | None = None
    """Mean time to repair."""
    invariant: dict[Name, Seconds] = Field(default_factory=dict)
    """Each clock stays at or under its bound during the whole stay."""
    position: tuple[FiniteFloat, FiniteFloat] | None = None
    heartbeat: PositiveSeconds | None = None
    """Equipment that is silent for longer is offline."""
    shard: int | None = Field(None, ge=0)
    """The host that runs this station's agent. Absent: chosen from the id."""
    queue: Literal["any", "fifo"] = "any"
    """`fifo`: products leave in the order in which they arrived."""
    through: bool = True
    """False: entered only for a step, never on the way to somewhere else."""
    halt: bool = True
    """False: entered only with the next slot in hand."""
    timeout: PositiveSeconds | None = None
    """How long a command may go unanswered. Absent: three times its expected time, and a minute."""
    setup: Annotated[Seconds | _SetupTable, by_shape(_SetupTable, Seconds)] = 0.0
    """The time to change to another type of product; or a table of them, by the old type and the new."""
    batch: Batch | None = None
    rejects: Share = 0
    """The share of its work for which the simulator gives the verdict `reject`."""
    dispatch: DispatchRule | None = None
    """Who gets a slot next, within a priority. Absent: the layout's rule."""

    @model_validator(mode="after")
    def _process_is_possible(self) -> Self:
        if self.batch and self.capacity == "unlimited":
            raise Misfit(
                ("batch",), f"{self.id!r} is unlimited, so a batch is never full; give it a capacity"
            )
        if self.batch and not self.halt:
            raise Misfit(("batch",), f"nobody may halt at {self.id!r}, so nobody can wait for a batch")
        if isinstance(self.setup, dict):
            types = dict.fromkeys(each for old, row in self.setup.items() for each in (old, *row))
            for old in types:
                row, path = self.setup.get(old, {}), ("setup", old) if old in self.setup else ("setup",)
                if row.get(old):
                    raise Misfit((*path, old), f"there is no set-up from {old!r} to itself")
                if new := next((new for new in types if new != old and new not in row), None):
                    raise Misfit(path, f"the set-up time from {old!r} to {new!r} is missing")
        return self

    @property
    def slots(self) -> float:
        """The capacity as a number."""
        return math.inf if self.capacity == "unlimited" else self.capacity

    @property
    def keeps_order(self) -> bool:
        """Whether it holds several products, which must leave in the order in which they came."""
        return self.queue == "fifo" and self.capacity != 1

    def offers(self, step: str | Step) -> bool:
        """Whether the step can be done here."""
        if not isinstance(step, str):
            if step.times:
                return self.id in step.times
            step = step.do
        return step == self.id or step in self.operations

    @property
    def works_in_batches(self) -> bool:
        """A batch of one is always full, and so is no batch."""
        return self.batch is not None and self.capacity != 1

    @property
    def shares_set_up(self) -> bool:
        """Whether products of several types can be in it at once, while it is set up for only one."""
        return bool(self.setup) and self.capacity != 1 and not self.batch

    def steps_done(self, steps: Sequence[str | Step], done: int) -> int:
        """How many of `steps` are done after a visit here, when `done` were before it."""
        while done < len(steps):
            step = steps[done]
            # `offers`, without the call: this is asked for every station of every route.
            if not (step == self.id or step in self.operations if type(step) is str else self.offers(step)):
                break
            done += 1
        return done

    def next_work(self, steps: Steps) -> Steps:
        """The first of `steps` that one command does here. It ends at a step whose verdict is awaited."""
        done = self.steps_done(steps, 0)
        for count in range(1, done):
            if not isinstance(step := steps[count - 1], str) and step.verdicts:
                return steps[:count]
        return steps[:done]

    def operations_for(self, steps: Sequence[str | Step], done: int = 0) -> tuple[str, ...]:
        """What a visit here does of `steps`. A step that only names the station is no operation."""
        names = map(str, steps[done : self.steps_done(steps, done)])
        return tuple(name for name in names if name != self.id or name in self.operations)

    def visit_time(self, steps: Sequence[str | Step], done: int = 0) -> float:
        """The least stay of a product that comes with `done` of its `steps` done, without any set-up.

        >>> mill = Station(id="mill", duration=2, operations={"rough": 40, "finish": 90, "mark": None})
        >>> [mill.visit_time(steps) for steps in (["weld"], ["rough", "finish"], ["rough", "mark"])]
        [2.0, 130.0, 42.0]
        >>> mill.visit_time([Step(do="finish", time=70), "weld", "rough"])
        70.0
        """
        if (end := self.steps_done(steps, done)) == done:
            return self.duration
        times = []
        for step in steps[done:end]:
            time = None if isinstance(step, str) else step.times[self.id] if step.times else step.time
            if time is None and isinstance(self.operations, dict):
                time = self.operations.get(str(step))
            if time is not None or str(step) in self.operations:
                times.append(time)
        return sum(filter(None, times), self.duration if None in times or not times else 0.0)

    def is_work(self, operations: Sequence[str] | None) -> bool:
        """Whether a stay with these operations is more than passing through: only then do `setup`,
        `batch` and `rejects` apply. At a station that lists no operations, every stay is."""
        return bool(operations) or not self.operations

    def longest_setup(self, new: str | None) -> float:
        """To this type, from any."""
        types = self.setup if isinstance(self.setup, dict) else ("",)
        return max((self.setup_time(old, new) for old in types), default=0.0)

    def setup_time(self, old: str | None, new: str | None) -> float:
        """From one type to another. The first product, and one without a type, need none."""
        if old is None or new is None or old == new:
            return 0.0
        return self.setup.get(old, {}).get(new, 0.0) if isinstance(self.setup, dict) else self.setup
