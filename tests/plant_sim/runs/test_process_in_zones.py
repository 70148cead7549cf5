"""Batches, set-ups, dispatch rules and rework where a traffic agent orders the moves."""

from collections import defaultdict
from itertools import pairwise

import pytest

from branchline import simulate
from branchline.examples import CONFIGS
from plant_sim.runs.virtual import run_virtual
from tests.agents.rig import layout_of
from tests.plant_sim.runs.plants import crowded_with_process, loop_with_rework, scenario_of
from tests.plant_sim.runs.test_process import DISPATCHED, INSPECT, SEQUENCES, at, order, plant, run

OVEN = {"capacity": 3, "operations": {"bake": 100, "dry": 50}, "batch": {"wait": 20}}
ARM = [{"id": "arm", "links": ["in->oven", "oven->out"]}]


def batches(report, station="oven"):
    """Each as its start and its products. They must not mix their operations, or overlap."""
    found = defaultdict(list)
    for visit in at(report, station):
        found[round(visit.started, 6)].append(visit)
    assert all(len({visit.operations for visit in batch}) == 1 for batch in found.values())
    for batch, following in pairwise(found.values()):
        assert max(each.gone for each in batch) <= min(each.approached for each in following)
    return [(start, " ".join(visit.product for visit in batch)) for start, batch in found.items()]


@pytest.mark.parametrize("resources", [[], ARM])
def test_a_batch_starts_when_it_is_full_or_has_waited(resources):
    layout = plant("in oven out", stations={"oven": OVEN}, resources=resources)
    releases = {"a": 0, "b": 5, "c": 10, "d": 30, "e": 115, "f": 131, "g": 400}
    report = run(layout, *(order(id, "bake", release=time) for id, time in releases.items()))
    assert batches(report) == [(10, "a b c"), (130, "d e"), (250, "f"), (420, "g")]
    assert {visit.ended - visit.started for visit in at(report, "oven")} == {100}


def test_only_products_with_the_same_operations_share_a_batch():
    orders = [order(f"p{n}", step, release=n) for n, step in enumerate(["bake", "dry"] * 3)]
    report = run(plant("in oven out", stations={"oven": OVEN}), *orders)
    assert batches(report) == [(4, "p0 p2 p4"), (104, "p1 p3 p5")]


def test_a_flood_fills_every_batch():
    layout = plant("in oven out", stations={"oven": OVEN | {"capacity": 8, "batch": {}}})
    assert [start for start, _ in batches(run(layout, order("p", "bake", count=24)))] == [0, 100, 200]


def test_a_flood_is_baked_in_its_order():
    report = run(plant("in oven out", stations={"oven": OVEN}), order("p", "bake", count=21))
    assert [visit.product for visit in at(report, "oven")] == [f"p-{n}" for n in range(1, 22)]


def test_a_batch_is_set_up_once():
    layout = plant("in oven out", stations={"oven": OVEN | {"setup": 7}})
    report = run(layout, order("a", "bake", type="x", count=3), order("b", "bake", type="y", count=3))
    assert batches(report) == [(0, "a-1 a-2 a-3"), (107, "b-1 b-2 b-3")]


def test_a_batch_does_not_wait_for_a_product_that_a_failure_holds_up():
    layout = plant("in a b oven c a", "c out", stations={"oven": OVEN, "a": {"duration": 5}})
    events = [{"at": 7, "fail": "a"}, {"at": 500, "repair": "a"}]
    report = run(layout, order("p", "bake", count=2), events=events)
    assert batches(report) == [(25, "p-1"), (523, "p-2")]


def test_an_oven_on_a_spur_runs_full():
    layout = plant("in hub out", "hub oven hub", stations={"oven": OVEN, "hub": {"duration": 2}})
    report = run(layout, order("p", "bake", count=12), variation=0.2)
    assert [len(products.split()) for _, products in batches(report)] == [3] * 4


@pytest.mark.parametrize("rule", SEQUENCES)
@pytest.mark.parametrize("where", ["at the entry", "inside"])
def test_dispatch_rules_hold_in_a_zone(rule, where):
    stations = {"n": {"capacity": 9}, "rack": {"capacity": 9}, "m": {"dispatch": rule}}
    if where == "inside":
        layout = plant("in rack m n rack", "n out", stations=stations)
    else:
        layout = plant("in m n out", stations=stations, resources=[{"id": "arm", "links": ["in->m"]}])
    assert [each.product for each in at(run(layout, *DISPATCHED), "m")][1:] == SEQUENCES[rule].split()


@pytest.mark.parametrize("rule", SEQUENCES)
def test_dispatch_rules_choose_between_the_entries_of_a_zone(rule):
    orders = [each | {"start": f"{each['id']}-in"} for each in DISPATCHED]
    loops = [f"n {each['start']} m" for each in orders]
    layout = plant("m n out", *loops, stations={"n": {"capacity": 9}, "m": {"dispatch": rule}})
    assert [each.product for each in at(run(layout, *orders), "m")][1:] == SEQUENCES[rule].split()


def test_a_rule_starves_no_entry():
    layout = plant("m front m out", "m side m", stations={}, dispatch="shortest")
    short = order("short", {"do": "m", "time": 2}, start="front", count=50, every=1)
    report = run(layout, short, order("long", {"do": "m", "time": 9}, start="side", release=3))
    assert 10 < [each.product for each in at(report, "m")].index("long") < 40


def test_without_a_rule_long_work_passes_nobody():
    orders = [order(f"p{n}", {"do": "m", "time": time}) for n, time in enumerate([5, 1, 9, 3, 20, 2, 30])]
    report = run(plant("in m out", stations={}, resources=[{"id": "arm", "links": ["in->m"]}]), *orders)
    assert [each.product for each in at(report, "m")] == [each["id"] for each in orders]


TEST = {"operations": {"inspect": 4}, "rejects": 0.4}
MEND = {"operations": {"mend": 4}}
RING = " ".join(f"r{n}" for n in range(8))
REWORK = {
    "a spur": (["in test out", "test mend test"], 1),
    "a link back": (["in mend test out", "test mend"], 1),
    "a robot's cell": (["in hub out", "hub mend hub", "hub test hub"], 1),
    "all round a loop": ([f"in a mend {RING} test a", "test out"], 9),
    "a spur on a loop": ([f"in a {RING} test b a", "test mend test", "b out"], 8),
    "across one-way streets": (
        ["in a r0 r1 r2 r3 test out", "test r4 r5 r6 r7 mend r0", "r1 r6 b a", "r3 c r4 r2"],
        2,
    ),
    "a loop with spurs": ([f"in a {RING} b a", "r1 mend r1", "r6 test r6", "b out"], 5),
}


@pytest.mark.parametrize("name", REWORK)
def test_rework_wedges_no_flooded_plant_and_leaves_it_full(name):
    chains, least_inside = REWORK[name]
    stations = {f"r{n}": {"duration": 4} for n in range(8)} | {"test": TEST, "mend": MEND}
    report = run(plant(*chains, stations=stations, scrap="out"), order("p", INSPECT, count=30))
    assert {product.status for product in report.products} <= {"delivered", "scrapped"}
    assert all(visit.gone is not None for visit in report.visits)
    assert sum("mend" in visit.operations for visit in report.visits) > 8
    inside = [visit for visit in report.visits if visit.station not in ("in", "out")]
    most = max(sum(each.entered <= visit.entered < each.gone for each in inside) for visit in inside)
    assert most >= least_inside


@pytest.mark.parametrize(
    ("make", "seed"),
    [*((crowded_with_process, seed) for seed in (*range(8), 32, 485, 2156)), (loop_with_rework, 0)],
)
def test_a_crowded_process_plant_finishes_everything(make, seed):
    layout, scenario = make(seed)
    report = run_virtual(layout, scenario, seed)
    assert ({product.status for product in report.products} - {"scrapped"}, report.objections) == (
        {"delivered"},
        [],
    )
    assert all(visit.gone is not None for visit in report.visits)


def test_the_pallet_loop_keeps_its_mills_at_work():
    report = simulate(CONFIGS / "pallet-loop-shift.yaml", until="90 min")
    assert report.objections == []
    assert min(report.stations[mill].working for mill in ("mill-1", "mill-2")) > 0.6
    assert max(len(products.split()) for _, products in batches(report)) > 1


def test_a_product_whose_booking_is_taken_back_again_and_again_does_not_starve():
    stations = {
        "oven": {"capacity": 4, "duration": 0, "operations": {"bake": 1}, "batch": {}},
        "belt": {"capacity": 2, "duration": 5, "queue": "fifo"},
        "mill": {"duration": 5, "operations": {"cut": 4}},
    }
    layout = layout_of("in oven belt mill out", "mill oven", stations=stations)
    flood = {"id": "p", "start": "in", "steps": ["bake", "out"], "count": 100, "priority": 1}
    report = run_virtual(layout, scenario_of([flood, {"id": "q", "start": "in", "steps": ["cut", "out"]}]))
    order = [each.id for each in sorted(report.products, key=lambda each: each.finished)]
    assert order.index("q") < 80


@pytest.mark.parametrize("shared", [None, "same-direction"])
@pytest.mark.parametrize("seed", range(3))
def test_rework_on_a_belt_that_shares_a_resource_cannot_wedge_the_plant(seed, shared):
    stations = {
        "belt": {"capacity": 2, "queue": "fifo", "operations": {"mend": 3}},
        "test": {"operations": {"inspect": 4}, "rejects": 0.4},
    }
    aisle = {"id": "aisle", "stations": ["belt", "a"], "capacity": 3, "shared": shared}
    layout = layout_of("in belt a test out", "test a belt", stations=stations, resources=[aisle], scrap="out")
    steps = [{"do": "inspect", "verdicts": {"reject": ["mend", "inspect"]}}, "out"]
    report = run_virtual(layout, scenario_of([{"id": "p", "start": "in", "steps": steps, "count": 8}]), seed)
    assert report.objections == []
    assert {each.status for each in report.products} <= {"delivered", "scrapped"}
