"""The scenario file: products to order, things that go wrong, and what should come of it."""

import os
import random
from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from bus.messages import Status
from plant_sim.distributions import MAX_DISTRIBUTIONS, Distribution, OperationTime
from pta_mpc.model.errors import Misfit, unknown
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import InstalledPolicy, WorkOrder
from pta_mpc.model.steps import Step, with_rework
from pta_mpc.model.values import OR_PERCENT, Amount, FileModel, Name, PositiveSeconds, Seconds, Version

MAX_PRODUCTS = 100_000
MAX_EVENTS = 100_000
ACTIONS = (
    "fail",
    "repair",
    "degrade",
    "fail_move",
    "fail_operation",
    "reject",
    "maintain",
    "reinstate",
    "cancel",
    "kill",
    "restart",
)


class Lot(WorkOrder):
    """One order, or `count` alike that are named `<id>-1`, `<id>-2` and so on."""

    policy: InstalledPolicy | None = None
    count: int | None = Field(None, ge=1, le=MAX_PRODUCTS)
    release: Seconds = 0
    """When the first is ordered."""
    every: Seconds = 0
    """The time between two orders."""
    arrivals: Literal["regular", "random"] = "regular"
    """`random`: a Poisson stream, with `every` as the mean."""

    @model_validator(mode="before")
    @classmethod
    def _from_order(cls, value: object) -> object:
        return value.model_dump(exclude_unset=True) if type(value) is WorkOrder else value

    def ids(self) -> list[str]:
        return [self.id] if self.count is None else [f"{self.id}-{n}" for n in range(1, self.count + 1)]


class Trigger(FileModel):
    """The first time that a product leaves or enters a station."""

    leaves: Name | None = None
    enters: Name | None = None
    product: Name | None = None
    """Absent: any product."""

    @model_validator(mode="after")
    def _one_station(self) -> Self:
        if (self.leaves is None) == (self.enters is None):
            raise ValueError("give either `leaves` or `enters`")
        return self


class Event(FileModel):
    """One action, at a time or on a trigger. With both, `at` is the delay after the trigger."""

    at: Seconds | None = None
    when: Trigger | None = None
    fail: str | None = None
    """A station, a resource, or a link as `a->b`."""
    repair: str | None = None
    degrade: Name | None = None
    fail_move: Name | None = None
    """The next move out of this station fails."""
    fail_operation: Name | None = None
    """The next processing at this station fails."""
    reject: Name | None = None
    """The next work at this station gets the verdict `reject`."""
    maintain: Name | None = None
    """An operator takes this station or resource out of use."""
    reinstate: Name | None = None
    cancel: Name | None = None
    """A product."""
    kill: str | None = Field(None, pattern=r"^(broker|host \d{1,3})$")
    """`broker` or `host N`, in a run with --processes."""
    restart: str | None = Field(None, pattern=r"^(broker|host \d{1,3})$")
    back_in: PositiveSeconds | None = None
    """With `fail` or `maintain`: how long the controller is told that it will take. It ends nothing."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.at is None and self.when is None:
            raise ValueError("say `at` what time or `when` it happens")
        if sum(getattr(self, action) is not None for action in ACTIONS) != 1:
            raise ValueError(f"give exactly one of {', '.join(ACTIONS)}")
        if self.back_in and not (self.fail or self.maintain):
            raise Misfit(("back_in",), "it goes with `fail` or `maintain`")
        return self

    @property
    def action(self) -> tuple[str, str]:
        """What is done, and to what."""
        return next((name, getattr(self, name)) for name in ACTIONS if getattr(self, name) is not None)

    def check(self, layout: Layout, products: Collection[str], *path: str | int) -> None:
        """Raise `Misfit` at the first name that is neither the layout's nor one of `products`."""
        action, target = self.action
        if action == "cancel":
            _require(target, "product", products, *path, action)
        elif action in ("fail", "repair") and "->" in target and not layout.has_equipment(target):
            _require(target, "link", layout.link_names, *path, action)
            if self.back_in:
                raise Misfit((*path, "back_in"), "it is for a station or a resource, not a link")
        elif action in ("fail", "repair", "maintain", "reinstate"):
            if not layout.has_equipment(target):
                raise Misfit((*path, action), layout.unknown_equipment(target))
        elif action not in ("kill", "restart"):
            _require(target, "station", layout.station, *path, action)
        if when := self.when:
            _require(when.leaves, "station", layout.station, *path, "when", "leaves")
            _require(when.enters, "station", layout.station, *path, "when", "enters")
            _require(when.product, "product", products, *path, "when", "product")


class Expectation(FileModel):
    status: Status | None = None
    at: Name | None = None
    path: tuple[Name, ...] | None = None
    value: Amount | None = None
    finished_by: Seconds | None = None


class Scenario(FileModel):
    """A layout, the products to order, what goes wrong, and what should come of it."""

    version: Version = 1
    layout: str | Layout
    """The layout's file, relative to this one; or the layout itself."""
    policy: InstalledPolicy = "pcm"
    """This and the next three apply to products that do not set their own."""
    beta: Amount = 1
    waiting_price: Amount | None = None
    stranding_price: Amount | None = None
    random_failures: bool = True
    """Stations fail by their `mtbf`, and are repaired by their `mttr`, or never if they have none."""
    random_failures_from: Literal["start", "first-move"] = "start"
    """`first-move`: the first product sets off into a whole plant."""
    variation: Annotated[Amount, OR_PERCENT] = 0
    """A stay lasts up to this share longer than the station's duration."""
    operation_times: tuple[OperationTime, ...] = Field((), max_length=MAX_DISTRIBUTIONS)
    """How stays vary. The last entry that fits a visit holds, in place of `variation`."""
    repair_times: tuple[Distribution, ...] = Field((), max_length=MAX_DISTRIBUTIONS)
    """How repairs vary about `mttr`. The last entry that fits holds. Absent: exponential."""
    until: PositiveSeconds | None = None
    """The run stops at this time, if it has not ended before."""
    warm_up: Seconds = 0
    """The figures leave out this much of the run's start."""
    products: tuple[Lot, ...] = Field((), max_length=MAX_PRODUCTS)
    events: tuple[Event, ...] = Field((), max_length=MAX_EVENTS)
    expect: dict[InstalledPolicy, dict[Name, Expectation]] = Field(default_factory=dict)
    """By policy, then by the id of a product or a lot."""

    @model_validator(mode="after")
    def _outlasts_warm_up(self) -> Self:
        if self.until is not None and self.until <= self.warm_up:
            raise Misfit(("warm_up",), f"the warm-up must end before the run does, at {self.until:g} s")
        return self

    @field_validator("layout", mode="before")
    @classmethod
    def _path_as_text(cls, value: object) -> object:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    def check(self, layout: Layout) -> None:
        """Raise `Misfit` at the first name that the layout or the scenario lacks."""
        products: dict[str, None] = {}
        for index, lot in enumerate(self.products):
            try:
                lot.resolved(layout)
            except Misfit as misfit:
                cause = f"step {int(misfit.path[1]) + 1}: {misfit}" if misfit.path[1:] else str(misfit)
                raise Misfit(("products", index, misfit.path[0]), cause) from None
            if twice := next((id for id in lot.ids() if id in products), None):
                raise Misfit(("products", index, "id"), f"product {twice!r} is defined twice")
            products.update(dict.fromkeys(lot.ids()))
            if len(products) > MAX_PRODUCTS:
                raise Misfit(("products", index), f"a scenario has at most {MAX_PRODUCTS} products")
        for index, event in enumerate(self.events):
            event.check(layout, products, "events", index)
        self._check_distributions(layout)
        products.update(dict.fromkeys(lot.id for lot in self.products))
        for policy, expected in self.expect.items():
            for product in expected:
                _require(product, "product", products, "expect", policy, product)

    def _check_distributions(self, layout: Layout) -> None:
        for index, repair in enumerate(self.repair_times):
            repair.check(layout, "repair_times", index)
        if not self.operation_times:
            return
        # A step with `times` needs no station that lists it.
        orders = [lot.steps for lot in self.products] + [each.steps for each in layout.recipes.values()]
        timed = {step.do for steps in orders for _, step in with_rework(steps) if isinstance(step, Step)}
        known = layout.operations | timed
        for index, each in enumerate(self.operation_times):
            each.check(layout, "operation_times", index)
            for name in each.operations:
                _require(name, "operation", known, "operation_times", index, "operations")

    def orders(self, seed: int, layout: Layout | None = None) -> list[tuple[float, WorkOrder]]:
        """Every order with its time of release. With the layout, its recipe's steps are filled in."""
        released = []
        for lot in self.products:
            chance, time = random.Random(f"{seed} arrivals {lot.id}"), lot.release
            order = WorkOrder(**{name: getattr(lot, name) for name in WorkOrder.model_fields})
            order = order.resolved(layout) if layout and order.recipe else order
            for id in lot.ids():
                released.append((time, order.model_copy(update={"id": id})))
                time += lot.every * (chance.expovariate(1) if lot.arrivals == "random" else 1)
        return sorted(released, key=lambda each: each[0])


def _require(name: str | None, kind: str, known: Collection[str], *path: str | int) -> None:
    if name is not None and name not in known:
        raise Misfit(path, unknown(kind, name, known))
