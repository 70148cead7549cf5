"""The figures against runs that can be worked out by hand, and against their own bookkeeping."""

import pytest

from branchline import InputError, simulate
from plant_sim.figures.results import measure
from plant_sim.figures.spans import Window
from plant_sim.figures.stations import station_figures
from plant_sim.runs.virtual import run_virtual
from plant_sim.visits import Outage, Visit, VisitLog
from tests.agents.rig import layout_of
from tests.plant_sim.runs.plants import crowded, scenario_of

ENDS = {"in": {"duration": 0}, "out": {"duration": 0}}
LINE = layout_of(
    "in saw mill out",
    stations=ENDS
    | {"saw": {"duration": 4, "operations": ["cut"]}, "mill": {"duration": 10, "operations": ["a", "b"]}},
    links={"saw mill": {"duration": 1}},
)


def lot(count, **keys):
    return {"id": "p", "start": "in", "steps": ["cut", "a", "b", "out"], "count": count, **keys}


def rows(report, product):
    return [
        (each.station, each.entered, each.started, each.ended, each.left, each.operations)
        for each in report.visits
        if each.product == product
    ]


def shares(report, station):
    return {
        state: round(share * report.measured, 6) for state, share in report.stations[station] if share > 1e-9
    }


def test_two_products_on_a_line():
    report = run_virtual(LINE, scenario_of([lot(2, due=20)]))
    assert rows(report, "p-2") == [
        ("in", 0, 0, 0, 5, ()),
        ("saw", 5, 5, 9, 15, ("cut",)),
        ("mill", 16, 16, 26, 26, ("a", "b")),
        ("out", 26, 26, 26, 26, ()),
    ]
    assert shares(report, "saw") == {"working": 8, "blocked": 6, "starved": 12}
    assert shares(report, "mill") == {"working": 20, "starved": 6}
    assert (report.bottleneck, report.loads["mill"].busy) == ("mill", pytest.approx(22 / 26))
    flow = report.flow
    assert dict(flow.lead_time) == {"mean": 20.5, "p95": 26, "working": 14, "moving": 1, "waiting": 5.5}
    assert (flow.work_in_progress, flow.most_in_progress) == (pytest.approx(41 / 26), 2)
    assert dict(flow.lateness) == {"products": 2, "late": 1, "mean": 6, "most": 6}


def test_a_failure_pauses_the_work_and_maintenance_lets_it_finish():
    events = [{"at": 1, "fail": "saw"}, {"at": 4, "repair": "saw"}]
    events += [{"at": 10, "maintain": "mill"}, {"at": 30, "reinstate": "mill"}]
    report = run_virtual(LINE, scenario_of([lot(1)], events=[*events, {"at": 12, "fail": "in->saw"}]))
    assert rows(report, "p-1")[1] == ("saw", 0, 0, 7, 7, ("cut",))
    assert shares(report, "saw") == {"working": 4, "down": 3, "starved": 11}
    assert shares(report, "mill") == {"working": 10, "starved": 8}
    assert (report.products[0].working, report.products[0].waiting) == (14, 3)
    assert [(each.name, each.kind, each.start) for each in report.outages] == [
        ("saw", "failure", 1),
        ("mill", "maintenance", 10),
        ("in->saw", "failure", 12),
    ]


def test_only_the_attempt_that_succeeds_is_recorded():
    events = [{"at": 0, "fail_move": "saw"}, {"at": 0, "fail_operation": "saw"}]
    assert rows(run_virtual(LINE, scenario_of([lot(1)], events=events)), "p-1")[1][:5] == ("saw", 0, 1, 5, 6)


def test_until_and_warm_up_give_the_steady_state():
    report = simulate((scenario_of([lot(100)]), LINE), until="2 min", warm_up=32)
    assert (report.stopped, report.duration, report.measured, report.delivered) == (True, 120, 88, 10)
    assert report.throughput == pytest.approx(1 / 11)
    assert shares(report, "mill") == {"working": 80, "starved": 8}
    assert rows(report, "p-11")[-1] == ("mill", 115, 115, None, None, ("a", "b"))
    assert not simulate((scenario_of([lot(1)]), LINE), until=100).stopped
    with pytest.raises(InputError, match="warm-up must end before"):
        simulate((scenario_of([lot(1)], warm_up=60), LINE), until=60)


@pytest.mark.parametrize(("repair", "bottleneck"), [(None, "saw"), (600, "saw"), (23, "mill")])
def test_a_station_that_holds_the_plant_up_by_failing_is_the_bottleneck(repair, bottleneck):
    layout = layout_of("in saw mill out", stations=ENDS | {"saw": {"duration": 9}, "mill": {"duration": 10}})
    events = [{"at": 22, "fail": "saw"}, *([{"at": repair, "repair": "saw"}] if repair else [])]
    products = [{"id": "p", "start": "in", "steps": ["out"], "count": 20}]
    until = 1000 if repair is None else 640 if repair > 100 else None
    assert run_virtual(layout, scenario_of(products, events=events, until=until)).bottleneck == bottleneck


def test_lots_are_types_and_a_conveyor_counts_as_moving():
    layout = layout_of("in belt saw out", stations=ENDS | {"saw": {"duration": 4, "operations": ["cut"]}})
    lots = [lot(2, steps=["cut", "out"], every=20), lot(1, id="q", steps=["cut", "out"], release=10)]
    types = run_virtual(layout, scenario_of(lots)).types
    assert {name: (each.delivered, each.lead_time.moving) for name, each in types.items()} == {
        "p": (2, 1),
        "q": (1, 1),
    }


def test_shares_are_by_slot_and_an_unlimited_station_counts_no_moment_twice():
    layout = layout_of("in oven out", stations={"oven": {"capacity": 2}})
    visits = [
        Visit("p", name, 0, 2, 6, 8, gone=8, setup_started=0, setup_ended=2) for name in ("in", "oven")
    ] + [Visit("q", "in", 0, 4, 7, 7, gone=7)]
    found, _ = station_figures(layout, visits, [Outage("oven", "maintenance", 6, 10)], Window(0, 10), set())
    assert dict(found["in"]) == pytest.approx(
        {"working": 0.5, "setup": 0.2, "blocked": 0.1, "starved": 0.2, "down": 0}
    )
    assert dict(found["oven"]) == pytest.approx(
        {"working": 0.2, "setup": 0.1, "blocked": 0.1, "starved": 0.3, "down": 0.3}
    )


def test_the_figures_end_where_the_record_is_full():
    log = VisitLog(limit=2)
    for time, station in enumerate(("in", "saw", "mill", "out")):
        log.arrive("p", station, time, time)
    results = measure(LINE, [], log, start=0, duration=9, warm_up=0, stopped=False, lots={})
    assert (len(results.visits), results.measured) == (2, 2)


@pytest.mark.parametrize("seed", range(8))
def test_the_books_balance_on_crowded_plants_with_failures(seed):
    layout, scenario = crowded(seed)
    report = run_virtual(layout, scenario, seed)
    for product in report.products:
        own = [visit for visit in report.visits if visit.product == product.id]
        times = [
            time for each in own for time in (each.entered, each.started, each.ended, each.left, each.gone)
        ]
        assert ([each.station for each in own], times) == (product.path, sorted(times))
    for each in report.stations.values():
        assert sum(dict(each).values()) == pytest.approx(1) and min(dict(each).values()) >= 0
    # Little's law holds exactly for a run that starts and ends empty.
    flow = report.flow
    waiting_and_inside = (flow.work_in_progress + flow.queued) * report.duration
    assert waiting_and_inside == pytest.approx(flow.delivered * flow.lead_time.mean)
    lead = flow.lead_time
    assert lead.working + lead.moving + lead.waiting == pytest.approx(lead.mean)
    worked = sum(each.working for each in report.stations.values()) * report.duration
    assert worked == pytest.approx(sum(each.working + each.moving for each in report.products))
