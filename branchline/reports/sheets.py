"""The results as rows, and the visits as CSV. Times are seconds from the run's start."""

import csv
from collections.abc import Iterator
from pathlib import Path

from branchline.reports.summary import STATES, flow_columns
from plant_sim.figures.results import Results
from plant_sim.figures.stations import Load
from pta_mpc.model.errors import InputError

Row = list[str | float | None]

VISIT_COLUMNS = ("product", "station", "entered", "started", "ended", "left", "operations")
_PRODUCT_TIMES = ("released", "loaded", "finished", "lead_time", "working", "moving", "waiting", "lateness")
TIME_COLUMNS = frozenset(
    {*_PRODUCT_TIMES, "blocked_time", "entered", "started", "ended", "left", "setup"}
    | {"mean_wait", "downtime", "start", "end"}
)
_FORMULA_SIGNS = ("=", "+", "-", "@")


def visit_rows(results: Results) -> Iterator[Row]:
    yield [*VISIT_COLUMNS, "type", "setup"]
    types = {product.id: product.type for product in results.products}
    for each in results.visits:
        setup = (
            None
            if each.setup_started is None
            else (each.setup_ended or results.duration) - each.setup_started
        )
        times = each.times(results.duration).values()
        operations = ";".join(each.operations) or None
        yield [
            each.product,
            each.station,
            *map(_time, times),
            operations,
            types.get(each.product),
            _time(setup),
        ]


def product_rows(results: Results) -> Iterator[Row]:
    yield [
        "product",
        "type",
        "status",
        *_PRODUCT_TIMES,
        "blocked_time",
        "reroutes",
        "price",
        "reason",
        "path",
    ]
    for each in results.products:
        lead_time = (each.finished or 0) - each.released if each.status == "delivered" else None
        seconds = (
            each.released, each.loaded, each.finished, lead_time, each.working, each.moving, each.waiting,
            each.lateness, each.blocked_time,
        )  # fmt: skip
        rest = (each.reroutes, each.price, each.reason, " > ".join(each.path))
        yield [each.id, each.type, each.status, *map(_time, seconds), *rest]


def station_rows(results: Results) -> Iterator[Row]:
    yield ["station", *STATES, "busy", "visits", "mean_wait", "outages", "downtime"]
    for name, shares in results.stations.items():
        load = results.loads.get(name) or Load()
        figures = (load.busy, load.visits, _time(load.wait), load.outages, _time(load.downtime))
        yield [name, *(getattr(shares, state) for state in STATES), *figures]


def outage_rows(results: Results) -> Iterator[Row]:
    yield ["name", "kind", "start", "end"]
    yield from ([each.name, each.kind, _time(each.start), _time(each.end)] for each in results.outages)


def summary_rows(results: Results) -> Iterator[Row]:
    names, columns = zip(*flow_columns(results), strict=True)
    yield ["figure", "unit", *names]
    for title, (_, unit) in columns[0].items():
        yield [title, unit, *(column[title][0] for column in columns)]
    yield ["Length of the run", "s", results.duration]
    yield ["Warm-up", "s", results.warm_up]
    yield ["Bottleneck", "station", results.bottleneck]
    for name, share in results.resources.items():
        yield [f"Resource {name} held", "share", share]


def _time(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds, 6)


def write_visits(path: Path, results: Results) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", encoding="utf-8", newline="") as file:
            rows = (map(_for_csv, row[: len(VISIT_COLUMNS)]) for row in visit_rows(results))
            csv.writer(file, lineterminator="\n").writerows(rows)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _for_csv(cell: str | float | None) -> str | None:
    if isinstance(cell, str):
        return as_csv_text(cell)
    return None if cell is None else f"{cell:.6f}".rstrip("0").rstrip(".")


def as_csv_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_SIGNS) else text
