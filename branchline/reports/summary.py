"""The figures of a run in words, alike in the terminal and on the page."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from bus.messages import FINAL
from plant_sim.figures.products import Flow, is_counted
from plant_sim.figures.results import Results
from plant_sim.figures.stations import ranked
from plant_sim.visits import MAX_VISITS
from pta_mpc.model.layout import Layout

UNDERUSED = 0.6
"""A bottleneck that is busy for less than this share does not limit the plant."""
CLOSE = 0.03
OFTEN_DOWN = 0.1
WORTH_NAMING = 0.02
"""Waiting is placed only if it is more than this share of the time inside the plant."""
STATES = ("working", "setup", "blocked", "starved", "down")
_NO_TYPE = "(other)"
SECONDS_IN = {"s": 1, "min": 60, "h": 3600}
_NEGLIGIBLE = 1e-6
"""A time below this is what is left of rounding, and is shown as 0."""


_OTHER_ENDS = sorted(set(FINAL) - {"delivered"}, reverse=True)

Figures = dict[str, tuple[float | None, str]]


class Table(NamedTuple):
    headers: list[str]
    rows: list[list[str]]


def duration(seconds: float) -> str:
    """Return a time that stands alone, in the unit that suits it.

    >>> [duration(each) for each in (0.5, 95, 150, 9000)]
    ['0.5 s', '95 s', '2.5 min', '2.5 h']
    """
    return _in_unit(seconds, unit_for([seconds]))


def durations(column: Sequence[float | None]) -> list[str]:
    """Return the times of a column, all in one unit, so that they can be compared at a glance.

    >>> durations([24_000, 5964]), durations([24_000, 32, 0.1, None])
    (['6.67 h', '1.66 h'], ['400 min', '0.53 min', '<0.01 min', '-'])
    """
    unit = unit_for(column)
    return [_in_unit(seconds, unit) for seconds in column]


def unit_for(column: Iterable[float | None]) -> str:
    """Return the unit that suits the longest time, or a smaller one if the shortest would be lost in it.

    The page's script has the same rule, for the tables that it builds.
    """
    times = [seconds for seconds in column if seconds and seconds >= _NEGLIGIBLE] or [0]
    shortest, longest = min(times), max(times)
    if longest >= 7200 and (shortest >= 360 or longest >= 600_000):
        return "h"
    return "min" if longest >= 120 and (shortest >= 6 or longest >= 1000) else "s"


def _in_unit(seconds: float | None, unit: str) -> str:
    if seconds is None:
        return "-"
    value = seconds / SECONDS_IN[unit]
    return (
        f"<0.01 {unit}"
        if seconds >= _NEGLIGIBLE and value < 0.005
        else f"{amount(round(value, 2) if value < 1 else value)} {unit}"
    )


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{round(value, 3):.3g}"


def percent(share: float) -> str:
    return "<1%" if 1e-9 < share < 0.005 else f"{share:.0%}"


def overview(results: Results) -> Iterator[str]:
    """What happened, and what the figures cover."""
    counts = Counter(product.status for product in results.products)
    others = "".join(f", {count:,} {status}" for status, count in counts.items() if status != "delivered")
    length = f"{'Stopped after' if results.stopped else 'The run took'} {duration(results.duration)}"
    yield f"{length}. Delivered {results.delivered:,} of {len(results.products):,} products{others}."
    if results.warm_up and results.measured:
        measured, warm_up = duration(results.measured), duration(results.warm_up)
        yield f"The figures cover the {measured} after a warm-up of {warm_up}."
    elif results.warm_up:
        yield f"It ended within the warm-up of {duration(results.warm_up)}, so there are no figures."
    if results.measured and results.window.end < results.duration - 1e-6:
        yield (
            f"The record was full after {duration(results.window.end)} (it holds {MAX_VISITS:,} visits), "
            "and the figures end there."
        )
    if results.blocked_time:
        yield f"Products were without a route for a sum of {duration(results.blocked_time)}."
    if results.reroutes:
        yield f"Changes of route, over all products: {results.reroutes:,}."


def _flow_figures(flow: Flow, ended: Counter[str]) -> Figures:
    """Each figure with its unit, by its title. None where there is nothing to take it over."""
    lead, late = flow.lead_time, flow.lateness
    return {
        "Delivered, sum": (flow.delivered, "products"),
        **{f"{status.capitalize()}, sum": (ended[status] or None, "products") for status in _OTHER_ENDS},
        "Throughput, mean": (flow.throughput * 3600, "an hour"),
        "Lead time, mean": (lead.mean if lead else None, "s"),
        "  of it working, mean": (lead.working if lead else None, "s"),
        "  of it moving, mean": (lead.moving if lead else None, "s"),
        "  of it waiting, mean": (lead.waiting if lead else None, "s"),
        "Lead time, 95th percentile": (lead.p95 if lead else None, "s"),
        "Work in progress, mean": (flow.work_in_progress, "products"),
        "Work in progress, highest": (flow.most_in_progress, "products"),
        "Waiting to be loaded, mean": (flow.queued, "products"),
        "With a due time, sum": (late.products if late else None, "products"),
        "Late, sum": (late.late if late else None, "products"),
        "Lateness, mean of the late": (late.mean if late and late.late else None, "s"),
        "Lateness, highest": (late.most if late and late.late else None, "s"),
    }


def flow_columns(results: Results) -> list[tuple[str, Figures]]:
    """Return the figures of all products, and then those of each type, each under its name."""
    ended: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for product in results.products:
        if product.finished is not None and is_counted(product.finished, results.window):
            ended[product.type or ""][product.status] += 1
    by_type = ((name or _NO_TYPE, _flow_figures(flow, ended[name])) for name, flow in results.types.items())
    return [("All", _flow_figures(results.flow, sum(ended.values(), Counter()))), *by_type]


def flow_table(results: Results, most_types: int) -> Table:
    names, columns = zip(*flow_columns(results)[: most_types + 1], strict=True)
    titles = [title for title, (value, _) in columns[0].items() if value is not None]
    time_unit = unit_for(value for column in columns for value, unit in column.values() if unit == "s")
    rows = [[title, *(_with_unit(column[title], time_unit) for column in columns)] for title in titles]
    if not results.flow.lateness:
        rows.append(["Lateness", "no due times", *[""] * (len(names) - 1)])
    return Table(["Figure", *names], rows)


def _with_unit(figure: tuple[float | None, str], time_unit: str) -> str:
    value, unit = figure
    if value is None or unit == "s":
        return _in_unit(value, time_unit)
    return "1 product" if (amount(value), unit) == ("1", "products") else f"{amount(value)} {unit}"


def by_load(results: Results, layout: Layout) -> list[str]:
    """The stations that were visited or out of use: the busiest first, and unlimited ones last."""
    return list(dict.fromkeys([*ranked(layout, results.loads), *results.loads]))


def station_table(results: Results, names: list[str]) -> Table:
    """A column for set-ups only where there were any."""
    states = [s for s in STATES if s != "setup" or any(each.setup for each in results.stations.values())]
    rows = [
        [
            name,
            percent(results.loads[name].busy),
            *(percent(getattr(results.stations[name], state)) for state in states),
            f"{results.loads[name].visits:,}",
            wait,
        ]
        for name, wait in zip(names, durations([results.loads[name].wait for name in names]), strict=True)
    ]
    titles = (state.capitalize().replace("Setup", "Set-up") for state in states)
    return Table(["Station", "Busy", *titles, "Visits, sum", "Wait a visit, mean"], rows)


def evidence(results: Results, layout: Layout) -> Iterator[str]:
    """The bottleneck, and why it is taken to be one."""
    if (name := results.bottleneck) is None:
        yield "There is no bottleneck: no station of limited capacity did anything."
        return
    load, shares = results.loads[name], results.stations[name]
    parts = {
        "working": shares.working,
        "being set up": shares.setup,
        "changing products": load.changing,
        "with a product that waited for the work on another type": load.other_type,
        "blocked": shares.blocked,
        "waiting for a product": shares.starved - load.changing - load.other_type,
        "down": shares.down,
    }
    spent = ", ".join(f"{percent(share)} {state}" for state, share in parts.items() if share >= 0.005)
    yield f"Bottleneck: {name}, busy for {percent(load.busy)} of the time that it was in use."
    yield f"It spent the run {spent}."
    if others := ranked(layout, results.loads)[1:3]:
        close = load.busy - results.loads[others[0]].busy < CLOSE
        following = " and ".join(f"{other} ({percent(results.loads[other].busy)})" for other in others)
        yield f"Next: {following}." + (" That is close, so curing one alone may gain little." * close)
    resource = max(results.resources, key=results.resources.__getitem__, default=None)
    held = results.resources[resource] if resource else 0
    if held > load.busy:
        yield f"The resource {resource} was held for {percent(held)} of the run, so look there first."
    worst = max(results.loads, key=lambda station: results.stations[station].down)
    if worst != name and (down := results.stations[worst].down) >= OFTEN_DOWN:
        yield f"Out of use longest was {worst}, for {percent(down)} of the run."
    if max(load.busy, held) < UNDERUSED:
        lead = results.flow.lead_time
        if lead and lead.waiting > lead.mean / 2:
            yield "No station is near its limit, yet products mostly wait: look at failures and traffic."
        else:
            yield "No station is near its limit: the plant could take more orders."
    stood = {station: each.wait * each.visits for station, each in results.loads.items()}
    longest = max(stood, key=stood.__getitem__)
    inside = results.flow.work_in_progress * results.measured
    if (everywhere := sum(stood.values())) > WORTH_NAMING * inside > 0:
        yield (
            f"Products stood longest at {longest}: a mean of {duration(results.loads[longest].wait)} "
            f"a visit, and {percent(stood[longest] / everywhere)} of all waiting inside the plant."
        )
