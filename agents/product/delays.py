"""Why a product is not getting on."""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from agents.health_view import HealthView
from agents.messages import Booked
from agents.product.memory import Memory, Task
from bus.messages import Choice, Wait
from pta_mpc.query import Unsatisfiable
from pta_mpc.search.unsat import FAILURE_OF, named

SETBACKS_TO_BLOCK = 3


class Delay(NamedTuple):
    wait: Wait
    reason: str | None = None
    """Given where the product is blocked, rather than just waiting its turn."""


@lru_cache(maxsize=4096)
def no_slot(station: str) -> Delay:
    return Delay(Wait(kind="slot", station=station))


def of_task(
    memory: Memory, task: Task, view: HealthView, unsat: Unsatisfiable | None, advancing: bool
) -> Delay | None:
    """What holds up a command that is open."""
    if not (view.irregular or unsat or memory.setbacks or task.in_doubt or task.overdue or task.deferred):
        return None
    if delay := held(memory) or station_down(memory, view):
        return delay
    if (target := memory.moving_to) and not view.can_move(memory.at, target):
        repair = f"{memory.at}->{target}" if view.can_enter(target) else target
        wait = Wait(kind="repair", station=target, repairs=(repair,))
        return Delay(wait, f"{repair} failed while the move to {target} was open")
    delay = no_route(memory, unsat, view) if task.action == "process" or advancing else None
    return (
        delay or setback(memory) or (Delay(Wait(kind="setup", station=memory.at)) if task.deferred else None)
    )


def held(memory: Memory) -> Delay | None:
    reason = memory.held_for
    return Delay(Wait(kind="operator", station=memory.at), reason) if reason else None


def station_down(memory: Memory, view: HealthView) -> Delay | None:
    at = memory.at
    if view.can_work(at) if memory.inside else view.can_enter(at):
        return None
    return Delay(Wait(kind="repair", station=at, repairs=(at,)), f"its station {at} is {view.state(at)}")


def setback(memory: Memory, until: float | None = None) -> Delay | None:
    if memory.setbacks < SETBACKS_TO_BLOCK:
        return None
    wait = Wait(kind="repair", station=memory.at, until=until)
    return Delay(wait, f"{memory.last_setback}; {memory.setbacks} attempts so far, and it keeps trying")


def no_route(memory: Memory, unsat: Unsatisfiable | None, view: HealthView) -> Delay | None:
    if unsat is None:
        return None
    hopeless = memory.expired is not None or not (unsat.repairs or unsat.timing)
    obstructed = tuple(filter(view.is_obstructed, unsat.repairs))
    wait = Wait(kind="operator" if hopeless else "repair", repairs=unsat.repairs, obstructed=obstructed)
    return Delay(wait, _cause(unsat, view, obstructed))


def _cause(unsat: Unsatisfiable, view: HealthView, obstructed: tuple[str, ...]) -> str:
    """The planner takes all that a route must avoid for a failure."""
    silent = [name for name in unsat.repairs if view.is_out_of_reach(name) and name not in obstructed]
    if not (obstructed or silent):
        return str(unsat)
    failed = [name for name in unsat.repairs if name not in obstructed and name not in silent]
    filled = list(dict.fromkeys(view.closed.get(name, name) for name in obstructed))
    causes = " and by ".join(
        words.format(named(names))
        for words, names in (
            (FAILURE_OF + "{}", failed),
            ("what fills {} until an operator clears it", filled),
            ("the silence of the host that controls the traffic at {}", silent),
        )
        if names
    )
    if unsat.timing:
        return f"{unsat}; the way is barred by {causes}"
    return str(unsat).removesuffix(FAILURE_OF + named(unsat.repairs)) + causes


def rather_waits(station: str, choice: Choice) -> Delay:
    """For a repair, although there is a way round."""
    own, *others = (None if each.waiting is None else each.seconds + each.waiting for each in choice.options)
    reason = f"it waits for {station} rather than go round"
    if own is not None and others and others[0] is not None:
        reason += f", and expects to finish in {own:.0f} s against {others[0]:.0f} s"
    return Delay(Wait(kind="repair", station=station, repairs=(station,)), reason)


def no_permit(memory: Memory, station: str, view: HealthView, booked: Booked | None) -> Delay:
    """It names the failures on the way that needs no new permit. Their repair is sure to end the wait."""
    if booked and booked.jammed:
        reason = f"it and others block each other before {station}; an operator must cancel or move one"
        return Delay(Wait(kind="operator", station=memory.at), reason)
    failures = view.failures
    way = (memory.at, *memory.permitted) if failures.stations or failures.links else ()
    stations = (each for each in dict.fromkeys(way) if each in failures.stations)
    links = ("->".join(ends) for ends in pairwise(way) if ends in failures.links)
    behind, resource = (booked.behind, booked.resource) if booked else (None, None)
    return Delay(
        Wait(kind="traffic", station=station, repairs=(*stations, *links), behind=behind, resource=resource)
    )
