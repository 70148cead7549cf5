"""The steps of an order or a recipe. A plain step is a name; a `Step` adds times and verdicts."""

from collections.abc import Callable, Iterator
from typing import Annotated, Self

from pydantic import Field, WrapValidator, model_validator

from pta_mpc.model.errors import Misfit
from pta_mpc.model.values import FileModel, Name, Seconds, by_shape, plain_word

MAX_STEPS = 200
MAX_TIMES = 1000
MAX_VERDICTS = 16
MAX_REWORK_STEPS = 20
MAX_REWORK_DEPTH = 3
MAX_TRIES = 100


class Step(FileModel):
    """A step with the product's own time, or with what follows a verdict."""

    do: Name
    """An operation or a station."""
    time: Seconds | None = None
    """This product's time on any station."""
    times: dict[Name, Seconds] | None = Field(None, min_length=1, max_length=MAX_TIMES)
    """The time by station. Only these stations can do the step, whether or not they list it."""
    verdicts: "dict[Name, Annotated[tuple[AnyStep, ...], Field(max_length=MAX_REWORK_STEPS)]]" = Field(
        default_factory=dict, max_length=MAX_VERDICTS
    )
    """For each verdict that the equipment may give, the steps that are done next."""
    tries: int = Field(3, ge=1, le=MAX_TRIES)
    """How often the step is done at most, when a verdict lists it again. Then the product is scrapped."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.time is not None and self.times is not None:
            raise Misfit(("times",), "give `time` or `times`, not both")
        seen: dict[object, str] = {}
        for verdict in self.verdicts:
            if (twin := seen.setdefault(plain_word(verdict), verdict)) != verdict:
                raise Misfit(("verdicts", verdict), f"{verdict!r} and {twin!r} are the same verdict")
        if self._depth() > MAX_REWORK_DEPTH:
            raise Misfit(("verdicts",), f"verdicts are nested more than {MAX_REWORK_DEPTH} deep")
        return self

    def _depth(self) -> int:
        listed = (step for steps in self.verdicts.values() for step in steps if isinstance(step, Step))
        return bool(self.verdicts) + max((step._depth() for step in listed), default=0)

    def __hash__(self) -> int:
        return hash((self.do, self.time, self.times and sum(self.times.values())))

    def __str__(self) -> str:
        return self.do

    def known_verdict(self, word: str) -> str | None:
        """The verdict that equipment means by this word. Case and spaces do not matter."""
        return next((verdict for verdict in self.verdicts if plain_word(verdict) == plain_word(word)), None)

    def rework(self, verdict: str) -> "Steps | None":
        """The steps to do after one of its verdicts. None if its tries are used up.

        >>> inspect = Step(do="inspect", verdicts={"reject": ["mend", "inspect"]}, tries=2)
        >>> mend, again = inspect.rework("reject")
        >>> mend, again.tries, again.rework("reject")
        ('mend', 1, None)
        """
        steps: list[str | Step] = []
        for step in self.verdicts[verdict]:
            if str(step) != self.do:
                steps.append(step)
                continue
            if self.tries == 1:
                return None
            timed = step if isinstance(step, Step) and (step.time is not None or step.times) else self
            steps.append(timed.model_copy(update={"verdicts": self.verdicts, "tries": self.tries - 1}))
        return tuple(steps)


AnyStep = Annotated[Name | Step, by_shape(Step, Name)]
Steps = tuple[str | Step, ...]
"""`str(step)` is the name of the operation or station."""
Step.model_rebuild()

_REMEMBERED_LISTS = 256
_checked: dict[Steps, Steps] = {}


def _check_once(value: object, check: Callable[[object], Steps]) -> Steps:
    """Every status repeats its order, and the orders of a lot are alike. They share one checked list."""
    if not (isinstance(value, list | tuple) and set(map(type, value)) == {str}):
        return check(value)
    if (steps := _checked.get(given := tuple(value))) is None:
        if len(_checked) >= _REMEMBERED_LISTS:
            _checked.clear()
        steps = _checked[given] = check(value)
    return steps


OrderSteps = Annotated[tuple[AnyStep, ...], Field(max_length=MAX_STEPS), WrapValidator(_check_once)]


class Recipe(FileModel):
    """Steps that orders refer to by name."""

    steps: tuple[AnyStep, ...] = Field(min_length=1, max_length=MAX_STEPS)


def with_rework(
    steps: Steps, path: tuple[str | int, ...] = ()
) -> Iterator[tuple[tuple[str | int, ...], str | Step]]:
    """Each step, and each other step that a verdict may add, with its place."""
    for index, step in enumerate(steps):
        yield (*path, index), step
        if isinstance(step, Step):
            for verdict, listed in step.verdicts.items():
                # The step's bare name stands for the step itself.
                again = with_rework(listed, (*path, index, "verdicts", verdict))
                yield from ((place, each) for place, each in again if each != step.do)
