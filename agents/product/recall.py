"""A product's memory, made again from what others remember of it, or put right after a step of the clock."""

from agents.product.memory import Doubt, Memory
from bus.messages import Action, ProductStatus
from pta_mpc.model.order import WorkOrder

TICKETS_A_VERSION = 2**20
"""A recalled product's tickets start far above any that an answer on its way may carry."""


def has_left(status: ProductStatus) -> bool:
    return status.finished is not None and not status.inside


def action_of(status: ProductStatus) -> Action | None:
    if "action" in status.model_fields_set:
        return status.action
    # Release 0.1.0 did not say.
    loading = not status.inside and status.route and status.waiting is None
    return "move" if status.moving_to else "load" if loading else None


def places_of(status: ProductStatus) -> tuple[str, ...]:
    """Every station that the product may be in."""
    here = status.at if status.inside else status.order.start if action_of(status) == "load" else None
    return tuple(dict.fromkeys(filter(None, (here, status.moving_to, *status.may_be_at))))


def agrees(memory: Memory, status: ProductStatus) -> bool:
    """Whether nothing can have been done to the product that the memory does not know of."""
    if status.version < memory.version or has_left(status) != (memory.left is not None):
        return False
    # A command that looks the same in a later status may be a second attempt.
    at_rest = "action" in status.model_fields_set and status.action is None
    return (
        (status.version == memory.version or (at_rest and status.processed == memory.processed))
        and (status.order.start, status.order.steps) == (memory.order.start, memory.order.steps)
        and (status.path, status.steps_done, status.rework) == (memory.path, memory.steps_done, memory.rework)
        and places_of(status) == memory.places
        and action_of(status) == memory.action
    )


def from_status(status: ProductStatus, now: float) -> Memory:
    finished = None if status.finished is None else min(status.finished, now)
    waits_to_leave = status.waiting is not None and status.waiting.kind in ("slot", "traffic")
    return Memory(
        order=status.order,
        accepted=min(status.accepted, now),
        at=status.at or status.order.start,
        inside=status.inside,
        entered=status.entered,
        processed=status.inside and (status.processed or waits_to_leave or status.moving_to is not None),
        steps_done=status.steps_done,
        rework=status.rework,
        scrapped=status.status == "scrapped",
        path=status.path,
        resets=status.resets,
        latest_resets={
            clock: min(status.latest_resets.get(clock, status.time), now) for clock in status.resets
        },
        tickets=(status.version + 1) * TICKETS_A_VERSION,
        ready_since=now,
        cancelled=status.status == "cancelled",
        expired=(status.reason or "") if status.status in ("expired", "scrapped") else None,
        left=finished if has_left(status) else None,
        appraisal=(status.value or 0, status.price or 0, status.kappa or 0)
        if status.status == "delivered"
        else None,
        status=status.status,
        version=status.version,
        started=status.started,
        finished=finished,
        blocked_since=now if status.status == "blocked" else None,
        blocked_time=status.blocked_time,
        reroutes=status.reroutes,
    )


def without_order(product: str, station: str, now: float) -> Memory:
    """For a product of which only a slot is left. Once it is found, it is unloaded."""
    order = WorkOrder(id=product, start=station, steps=(station,))
    return Memory(order=order, accepted=now, ready_since=now, at=station, cancelled=True)


def doubt_about(cause: str, places: tuple[str, ...], action: Action | None, since: float) -> Doubt:
    if not places:
        question = "it was last known not to be loaded; order it again to start it, or cancel it"
    else:
        maybe = {"load": ", or not loaded yet", "unload": ", or unloaded", "process": ", with its work begun"}
        question = (
            f"it was last known at {' or '.join(places)}{maybe.get(action or '', '')}; "
            "an operator must say where it is"
        )
    return Doubt(reason=f"{cause}: {question}", since=since, places=places, action=action)


def latest_time(memory: Memory) -> float:
    """A time that had passed when this was stored."""
    return max(memory.ready_since, memory.left or 0, memory.task.since if memory.task else 0)


def shift(memory: Memory, seconds: float) -> None:
    """Move every time in the memory, so that what was a minute ago still is."""
    memory.accepted += seconds
    memory.ready_since += seconds
    memory.retry_at = 0
    for name in ("entered", "left", "started", "finished", "blocked_since"):
        if (time := getattr(memory, name)) is not None:
            setattr(memory, name, time + seconds)
    for resets in (memory.resets, memory.latest_resets):
        resets.update({clock: time + seconds for clock, time in resets.items()})
    if memory.task:
        memory.task.since += seconds
    if memory.doubt:
        memory.doubt.since += seconds
