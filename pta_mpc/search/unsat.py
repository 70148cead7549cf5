"""Why an order cannot be completed."""

from collections import defaultdict

from pta_mpc.model.layout import Layout
from pta_mpc.query import Query, Unsatisfiable, Work
from pta_mpc.search.space import STATES_PER_SLICE, Space, State

NAMED_FAILURES = 8


def explain(layout: Layout, query: Query, healthy: Space) -> Work[Unsatisfiable]:
    """Follow the order as far as it goes, and name the failures met that matter in a healthy plant."""
    start = healthy.enter(query.at, 0)
    states, seen = [start], {start}
    beyond: defaultdict[str, list[State]] = defaultdict(list)
    hopeless = not healthy.is_last(start) and start not in healthy.exits
    for count, (station, steps_done) in enumerate(states, 1):
        if healthy.is_last((station, steps_done)):
            return _out_of_time(query)
        for target in layout.total.succ[station]:
            state = healthy.enter(target, steps_done)
            if not hopeless and not healthy.is_last(state) and state not in healthy.exits:
                continue
            if not hopeless and target in query.failures.stations:
                beyond[target] += [exit.target for exit in healthy.exits.get(state, ())] or [state]
            elif not hopeless and (station, target) in query.failures.links:
                beyond[f"{station}->{target}"].append(state)
            elif state not in seen:
                seen.add(state)
                states.append(state)
        if count % STATES_PER_SLICE == 0:
            yield
    step = healthy.steps[max(steps_done for _, steps_done in states)]
    if hopeless:
        return Unsatisfiable(
            f"step {step} cannot be reached from {query.at}, in the order given, by any link", step
        )
    # A failure that can be driven round cuts nothing off.
    in_the_way = [name for name, onward in beyond.items() if not seen.issuperset(onward)]
    named = ", ".join(in_the_way[:NAMED_FAILURES]) + (", …" if len(in_the_way) > NAMED_FAILURES else "")
    return Unsatisfiable(
        f"step {step} is cut off from {query.at} by the failure of {named}", step, tuple(in_the_way)
    )


def _out_of_time(query: Query) -> Unsatisfiable:
    bounds = (
        "the guards and invariants"
        if query.deadline is None
        else f"the deadline of {query.deadline:g} s and the clocks' bounds"
    )
    repairs = (*sorted(query.failures.stations), *(f"{a}->{b}" for a, b in sorted(query.failures.links)))
    without = f" without {', '.join(repairs[:NAMED_FAILURES])}" if repairs else ""
    cause = f"no route from {query.at} to step {query.steps[-1]} can meet {bounds}{without}"
    return Unsatisfiable(cause, query.steps[-1], repairs, timing=True)
