"""The work order: what one product must have done, and by when."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from pta_mpc.model.errors import LayoutError, unknown
from pta_mpc.model.layout import Layout
from pta_mpc.model.values import Amount, FileModel, Name, Seconds

MAX_STEPS = 200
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


PolicyName = Annotated[Name, AfterValidator(_as_registered), Field(json_schema_extra=_suggest_policies)]
"""Any name, since whoever reads an order may lack a policy that the controller has."""
InstalledPolicy = Annotated[PolicyName, AfterValidator(_installed)]


class WorkOrder(FileModel):
    """One product's order. What it leaves unset comes from the controller's defaults."""

    id: Name
    start: Name
    """The station that the product is loaded at."""
    steps: tuple[Name, ...] = Field(min_length=1, max_length=MAX_STEPS)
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


def check_names(layout: Layout, start: str, steps: Sequence[str]) -> None:
    """Raise `LayoutError` unless the layout knows the start and every step."""
    if start not in layout.station:
        raise LayoutError(f"start: {unknown('station', start, layout.station)}")
    for number, step in enumerate(steps, 1):
        if step not in layout.station and step not in layout.operations:
            known = [*layout.station, *sorted(layout.operations)]
            raise LayoutError(f"step {number}: {unknown('station or operation', step, known)}")


def check_orders(layout: Layout, rows: Iterable[tuple[str, WorkOrder]]) -> None:
    """`check_names` for orders that each come with their place in a file."""
    for where, order in rows:
        try:
            check_names(layout, order.start, order.steps)
        except LayoutError as error:
            raise LayoutError(f"{where}: {error}") from None
