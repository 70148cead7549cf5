"""What a product waits for, in words."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from bus.messages import ProductStatus
from pta_mpc.model.layout import Layout

NAMED = 5
"""Products named as being in the way."""


def holders_of(products: Iterable[ProductStatus]) -> dict[str, list[str]]:
    """The products in each station, on their way into it, or possibly in it."""
    holders = defaultdict(list)
    for status in products:
        for station in (status.at if status.inside else None, status.moving_to, *status.may_be_at):
            if station:
                holders[station].append(status.id)
    return holders


def resource_holders(layout: Layout, products: Iterable[ProductStatus]) -> dict[str, list[str]]:
    """The products that hold each resource, as far as their statuses tell. One that is free is absent."""
    holders = defaultdict(list)
    for status in products if layout.resources else ():
        if status.inside:
            at, to = status.at or "", status.moving_to or ""
            held = (*layout.resources_at.get(at, ()), *layout.resources_at.get(to, ()))
            for name in {resource.id for resource in (*held, *layout.resources_on.get((at, to), ()))}:
                holders[name].append(status.id)
    return dict(holders)


def waits_for(status: ProductStatus, holders: Mapping[str, list[str]]) -> str | None:
    wait = status.waiting
    if wait is None:
        return None
    if wait.kind == "clock":
        return f"its time to leave, {(wait.until or status.time) - status.time:.3g} s after it began to wait"
    if wait.kind in ("repair", "operator"):
        repair = wait.kind == "repair" and not (wait.obstructed and wait.obstructed == wait.repairs)
        return f"{'a repair' if repair else 'an operator'}: {status.reason}"
    if wait.kind == "batch":
        return f"its batch to start in {wait.station or status.at}"
    if wait.kind == "setup":
        return f"the work on another type to end in {wait.station}"
    if wait.kind == "carrier":
        return f"its carrier {status.order.carrier}, which an earlier order has"
    if wait.resource == "max_products":
        return "room under max_products, which counts all that is in the plant"
    if wait.resource:
        return f"the resource {wait.resource}" + (f", behind {wait.behind}" if wait.behind else "")
    if wait.behind:
        return f"its turn, behind {wait.behind}"
    stations = (
        [wait.station or ""] if wait.kind == "slot" else status.route[status.inside : status.inside + 50]
    )
    others = [
        f"{other} at {at}" for at in stations for other in holders.get(at, ())[:NAMED] if other != status.id
    ]
    what = f"a slot in {wait.station}" if wait.kind == "slot" else f"a safe way through {wait.station}"
    return f"{what}, behind {', '.join(others[:NAMED])}" if others else what
