"""The results as one HTML page that needs no other file."""

from importlib.resources import files

import jinja2
from markupsafe import Markup

from branchline.drawing import draw_svg
from branchline.reports import summary
from plant_sim.figures.products import head_count, time_inside, work_stations
from plant_sim.figures.results import MAX_TYPES, Results, journeys_of
from plant_sim.figures.spans import Window
from plant_sim.visits import Visit
from pta_mpc.model.layout import Layout

MAX_VISITS = 200_000
MAX_STATIONS = 300
MAX_DRAWN = 5000
"""Stations on the map."""
FIRST_ROWS = 30
_LOAD_COLOURS = ("#f4f6f9", "#fff3c4", "#fed976", "#fdae4b", "#fb8348", "#f2594b")
_LOAD_STEPS = ("not busy", "under 20%", "20–40%", "40–60%", "60–80%", "80% and more")


def as_page(results: Results, layout: Layout) -> str:
    folder = files(__package__)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    loaded = summary.by_load(results, layout)
    stations = loaded[:MAX_STATIONS]
    return environment.from_string(folder.joinpath("page.html").read_text("utf-8")).render(
        plant=layout.name,
        results=results,
        overview=list(summary.overview(results)),
        evidence=list(summary.evidence(results, layout)) if results.measured else [],
        flow=summary.flow_table(results, MAX_TYPES),
        shares=summary.station_table(results, stations),
        unlisted=len(layout.stations) - len(stations),
        resources=sorted(results.resources.items(), key=lambda each: -each[1])[:MAX_STATIONS],
        states=summary.STATES,
        percent=summary.percent,
        first_rows=FIRST_ROWS,
        most_visits=MAX_VISITS,
        map=_map(results, layout),
        load_key=list(zip(_LOAD_COLOURS, _LOAD_STEPS, strict=True)),
        data=_data(results, layout, stations),
        style=Markup(folder.joinpath("page.css").read_text("utf-8")),
        script=Markup(folder.joinpath("page.js").read_text("utf-8")),
    )


def _map(results: Results, layout: Layout) -> Markup | None:
    if len(layout.stations) > MAX_DRAWN:
        return None
    fills = dict.fromkeys(layout.station, _LOAD_COLOURS[0])
    for name, load in results.loads.items():
        if load.busy and layout.station[name].capacity != "unlimited":
            fills[name] = _LOAD_COLOURS[1 + min(4, int(load.busy * 5))]
    return Markup(draw_svg(layout, title="", fills=fills))


def _data(results: Results, layout: Layout, stations: list[str]) -> dict[str, object]:
    """What the charts are drawn from. Names are given by their place in `names`."""
    whole = Window(0, results.duration)
    journeys, shown = journeys_of(results.visits), journeys_of(results.visits[:MAX_VISITS])
    names: dict[str, int] = {}

    def numbered(name: str) -> int:
        return names.setdefault(name, len(names))

    def journey(product: str) -> list[list[object]]:
        visits = shown.get(product, [])
        named = work_stations(results.steps[product], visits)
        return [[numbered(each.station), *_visit(each, each.station in named)] for each in visits]

    # The Gantt chart shows machines and whatever failed before the busiest of the rest.
    troubled = dict.fromkeys(outage.name for outage in results.outages)
    others = [name for name in troubled if name not in layout.station][:FIRST_ROWS]
    telling = sorted(stations, key=lambda name: not (layout.station[name].operations or name in troubled))
    first, listed = {*telling[:FIRST_ROWS], results.bottleneck, *others}, set(stations)
    rows = [*(name for name in layout.station if name in listed), *others]
    queued = ((p.released, p.finished if p.loaded is None else p.loaded) for p in results.products)
    return {
        "duration": results.duration,
        "warmUp": results.warm_up,
        "rows": [[numbered(name), name in first] for name in rows],
        "outages": [
            [numbered(each.name), each.kind, *_rounded(each.start, each.end)]
            for each in results.outages[:MAX_VISITS]
        ],
        "products": [
            [
                p.id,
                p.type,
                p.status,
                p.reason,
                journey(p.id),
                *_rounded(p.released, p.finished, p.working, p.moving, p.waiting, p.lateness),
            ]
            for p in results.products
        ],
        "inside": [[*_rounded(t), n] for t, n in head_count(whole.clip(map(time_inside, journeys.values())))],
        "queued": [[*_rounded(t), n] for t, n in head_count(whole.clip(queued))],
        "names": list(names),
    }


def _visit(visit: Visit, named: bool) -> list[object]:
    times = _rounded(visit.approached, visit.entered, visit.started, visit.ended, visit.left, visit.gone)
    setup = [] if visit.setup_started is None else _rounded(visit.setup_started, visit.setup_ended)
    return [", ".join(visit.operations), int(named or bool(visit.operations)), *times, *setup]


def _rounded(*times: float | None) -> list[object]:
    return [None if time is None else int(time) if time == int(time) else round(time, 3) for time in times]
