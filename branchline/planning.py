"""One plan, without any agents."""

import math
from collections.abc import Iterable, Mapping, Sequence

from branchline.files.conform import validate_at
from branchline.files.models import as_layout
from branchline.files.text import StrPath
from pta_mpc.model.errors import InputError, LayoutError, unknown
from pta_mpc.model.layout import AGE, Layout
from pta_mpc.model.order import check_names
from pta_mpc.model.steps import MAX_STEPS, Step, Steps
from pta_mpc.planner import Planner
from pta_mpc.policies.registry import check_policy
from pta_mpc.query import Failures, Plan, Query, finish

GivenSteps = Sequence[str | Step | Mapping[str, object]]

_PLANNERS_KEPT = 4
_planners: dict[int, Planner] = {}


def planner_for(layout: Layout) -> Planner:
    """The planner of one of the layouts last used, with what it has cached."""
    key = id(layout)
    planner = _planners[key] = _planners.pop(key) if key in _planners else Planner(layout)
    if len(_planners) > _PLANNERS_KEPT:
        del _planners[next(iter(_planners))]
    return planner


def failures_of(layout: Layout, failed: Iterable[str]) -> Failures:
    stations, links = set(), set()
    for name in [failed] if isinstance(failed, str) else failed:
        if name in layout.station:
            stations.add(name)
        elif ends := layout.link_names.get(name):
            links.add(ends)
        elif resource := layout.resource.get(name):
            stations.update(resource.stations)
            links.update(layout.link_names[link] for link in resource.links)
        else:
            cause = (
                unknown("link", name, layout.link_names) if "->" in name else layout.unknown_equipment(name)
            )
            raise LayoutError(f"failed: {cause}")
    return Failures(frozenset(stations), frozenset(links))


def steps_of(layout: Layout, order: GivenSteps, recipe: str | None) -> Steps:
    if recipe is None:
        return tuple(
            validate_at(f"step {number}", Step, dict(step)) if isinstance(step, Mapping) else step
            for number, step in enumerate([order] if isinstance(order, str) else order, 1)
        )
    if order:
        raise InputError("give `order` or a `recipe`, not both")
    if recipe not in layout.recipes:
        raise LayoutError(f"recipe: {unknown('recipe', recipe, layout.recipes)}")
    return layout.recipes[recipe].steps


def make_query(
    layout: Layout,
    at: str,
    order: Sequence[str | Step],
    failed: Iterable[str],
    policy: str,
    clocks: Mapping[str, float] | None,
    **numbers: float | None,
) -> Query:
    steps, clocks = (order,) if isinstance(order, str) else tuple(order), clocks or {}
    if not 1 <= len(steps) <= MAX_STEPS:
        raise InputError(f"order: give from 1 to {MAX_STEPS} steps")
    check_names(layout, at, steps)
    check_policy(policy)
    for name in clocks:
        if name != AGE and name not in layout.clocks:
            raise LayoutError(unknown("clock", name, (AGE, *layout.clocks)))
    for name, number in (*numbers.items(), *clocks.items()):
        if number is not None and not 0 <= number < math.inf:
            raise InputError(f"{name} must be a finite number from 0 up, not {number}")
    query = Query(at, steps, failures_of(layout, failed), policy, clocks=tuple(sorted(clocks.items())))
    return query._replace(**numbers)  # type: ignore[arg-type]


def plan(
    layout: Layout | StrPath,
    at: str,
    order: GivenSteps = (),
    failed: Iterable[str] = (),
    policy: str = "pcm",
    beta: float = 1,
    *,
    deadline: float | None = None,
    due: float | None = None,
    lateness_price: float = 0,
    clocks: Mapping[str, float] | None = None,
    stranding_price: float | None = None,
    waiting_price: float | None = None,
    recipe: str | None = None,
) -> Plan:
    """The best route from `at` that does the steps of `order`, each a station or an operation.

    A step may be a map, such as `{"do": "finish", "time": 70}`. A `recipe` takes the place of `order`.
    `failed` names stations, resources, and links as "a->b". `clocks` gives the clocks' values now. Raises
    `Unsatisfiable` if there is no route, and `LayoutError` for a name that the layout lacks.

    >>> import branchline as bl, networkx as nx
    >>> ring = bl.Layout.from_networkx(nx.cycle_graph("abcde"))
    >>> bl.plan(ring, "a", ["c"], policy="cost").route
    ('a', 'b', 'c')
    >>> bl.plan(ring, "a", ["c"], failed=["b"]).route
    ('a', 'e', 'd', 'c')
    """
    layout = as_layout(layout)
    query = make_query(
        layout, at, steps_of(layout, order, recipe), failed, policy, clocks,
        beta=beta, deadline=deadline, due=due, lateness_price=lateness_price, stranding_price=stranding_price,
        waiting_price=waiting_price,
    )  # fmt: skip
    return finish(planner_for(layout).search(query))
