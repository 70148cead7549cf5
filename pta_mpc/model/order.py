"""The work order: what one product must have done, and by when."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from pta_mpc.model.errors import LayoutError, Misfit, unknown
from pta_mpc.model.layout import Layout
from pta_mpc.model.steps import OrderSteps, Step, with_rework
from pta_mpc.model.values import Amount, FileModel, Name, Seconds

MAX_PRIORITY = 1_000_000


# The registry is imported late, as the policies are built on this model.
def _as_registered(name: str) -> str:
    from pta_mpc.policies.registry import as_registered

    return as_registered(name)


def _installed(name: str) -> str:
    from pta_mpc.policies.registry import check_policy

    return check_policy(name).name


def _suggest_policies(schema: dict[str, Any]) -> None:
    from pta_mpc.policies.registry import BUILT_IN

    schema.update(type="string", examples=list(BUILT_IN))


def _is_unset(value: object) -> bool:
    """Readers of the first release refuse keys that they do not know."""
    return value is None


PolicyName = Annotated[Name, AfterValidator(_as_registered), Field(json_schema_extra=_suggest_policies)]
"""Any name, since whoever reads an order may lack a policy that the controller has."""
InstalledPolicy = Annotated[PolicyName, AfterValidator(_installed)]


class WorkOrder(FileModel):
    """One product's order. What it leaves unset comes from the controller's defaults."""

    id: Name
    start: Name
    """The station that the product is loaded at."""
    steps: OrderSteps = ()
    """Stations or operations, in the order in which they must be done."""
    policy: PolicyName | None = None
    beta: Amount | None = None
    """The weight of risk against price."""
    priority: int = Field(0, ge=-MAX_PRIORITY, le=MAX_PRIORITY)
    """Higher goes first."""
    deadline: Seconds | None = None
    """Hard bound on the age at which the last stay ends. Age counts from the order's acceptance."""
    due: Seconds | None = None
    """Soft bound on the same age."""
    lateness_price: Amount = 0
    """Price of each second past `due`."""
    waiting_price: Amount | None = None
    """Price of a second of expected waiting behind other products; 0 ignores congestion."""
    stranding_price: Amount | None = None
    """Price of being stranded, for the policy `reliability`."""
    recipe: Name | None = Field(None, exclude_if=_is_unset)
    """A recipe of the layout, in place of `steps`."""
    type: Name | None = Field(None, exclude_if=_is_unset)
    """A station's `setup` is due when this changes. Absent: the recipe's name."""
    carrier: Name | None = Field(None, exclude_if=_is_unset)
    """The pallet. Orders with one carrier run one after another."""

    @model_validator(mode="after")
    def _has_steps(self) -> Self:
        if not self.steps and self.recipe is None:
            if "steps" in self.model_fields_set:
                raise Misfit(("steps",), "needs at least 1, has 0")
            raise ValueError("'steps' is missing; give them, or a `recipe`")
        return self

    def resolved(self, layout: Layout) -> Self:
        """With its recipe's steps and type filled in. Raises `Misfit` at what does not suit the layout."""
        order = self
        if self.start not in layout.station:
            raise Misfit(("start",), unknown("station", self.start, layout.station))
        if self.recipe is not None:
            if self.recipe not in layout.recipes:
                raise Misfit(("recipe",), unknown("recipe", self.recipe, layout.recipes))
            steps = layout.recipes[self.recipe].steps
            if self.steps and self.steps != steps:
                raise Misfit(("recipe",), "give `steps` or a `recipe`, not both")
            order = self.model_copy(update={"steps": steps, "type": self.type or self.recipe})
        else:
            layout.check_steps(self.steps, ("steps",))
        for station in layout.with_setup_table if order.type else ():
            assert isinstance(station.setup, dict)
            if order.type not in station.setup and any(
                station.offers(step) for _, step in with_rework(order.steps)
            ):
                cause = f"the set-up table of {station.id!r} has no times for the type {order.type!r}"
                raise Misfit(("type" if self.type else "recipe",), cause)
        return order


def _in_words(misfit: Misfit) -> LayoutError:
    key, *inner = misfit.path
    return LayoutError(f"step {int(inner[0]) + 1}: {misfit}" if inner else f"{key}: {misfit}")


def check_names(layout: Layout, start: str, steps: Sequence[str | Step]) -> None:
    """Raise `LayoutError` unless the layout knows the start and every step."""
    if start not in layout.station:
        raise LayoutError(f"start: {unknown('station', start, layout.station)}")
    try:
        layout.check_steps(tuple(steps), ("steps",))
    except Misfit as misfit:
        raise _in_words(misfit) from None


def resolve(layout: Layout, order: WorkOrder) -> WorkOrder:
    """`order.resolved(layout)`, but it raises `LayoutError`, with the place in words."""
    try:
        return order.resolved(layout)
    except Misfit as misfit:
        raise _in_words(misfit) from None


def check_orders(layout: Layout, rows: Iterable[tuple[str, WorkOrder]]) -> None:
    """Raise `LayoutError` unless all orders suit the layout. Each comes with its place in a file."""
    for where, order in rows:
        try:
            resolve(layout, order)
        except LayoutError as error:
            raise LayoutError(f"{where}: {error}") from None


def due_time(order: WorkOrder, accepted: float) -> float | None:
    """On the plant's clock: the order's `due`, or else its deadline."""
    due = order.deadline if order.due is None else order.due
    return None if due is None else accepted + due
