"""What counts as an alarm: the conditions of a station, a product or a host that someone should know of."""

from collections.abc import Iterator
from itertools import islice
from typing import Literal, NamedTuple

from bus.messages import USABLE, Presence, ProductStatus, StationHealth

Severity = Literal["fault", "warning"]


class Condition(NamedTuple):
    kind: str
    """Another kind is another alarm, to be acknowledged anew. The text may change within one."""
    severity: Severity
    text: str
    since: float | None = None
    """Where the message tells."""


def of_station(health: StationHealth | None) -> Iterator[Condition]:
    if health is None:
        yield Condition("offline", "fault", "offline: nothing is known of it")
        return
    if health.state != "up":
        mild = (health.equipment or health.state) in USABLE
        text = ": ".join(filter(None, (None if health.maintenance else health.state, health.reason)))
        text += f"; its equipment is {health.equipment}" if health.maintenance and not mild else ""
        kind = "maintenance" if health.maintenance and mild else health.equipment or health.state
        yield Condition(kind, "warning" if mild else "fault", text, health.since)
    for target in health.links_down:
        yield Condition(f"link {target}", "fault", f"cannot send to {target}")
    if health.alarm:
        yield Condition("contents", "fault", health.alarm)


def is_stuck(product: ProductStatus) -> bool:
    """Scrap is part of the process, as long as it gets away by itself."""
    if product.status == "scrapped":
        return (
            product.inside and product.waiting is not None and product.waiting.kind in ("operator", "repair")
        )
    return product.status == "blocked" or (product.status == "expired" and product.inside)


def of_product(product: ProductStatus | None) -> Iterator[Condition]:
    if product and is_stuck(product):
        held = product.waiting is not None and product.waiting.kind == "operator"
        text = f"{'needs an operator' if held else product.status}: {product.reason}"
        yield Condition("held" if held else product.status, "fault", text, product.time)


def of_host(host: Presence | None) -> Iterator[Condition]:
    if host:
        for cause, count in islice(host.dropped.items(), 10):
            text = f"host {host.shard} has dropped {count} messages as {cause}"
            yield Condition(f"dropped {cause}", "warning", text)
