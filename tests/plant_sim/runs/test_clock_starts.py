"""A product does not start a clock that the queue ahead would make it miss."""

import pytest

from agents.traffic.clock_starts import ClockStarts
from agents.waiting_line import PATIENCE
from branchline import load_layout
from branchline.examples import CONFIGS
from plant_sim.runs.virtual import run_virtual
from pta_mpc.model.layout import Layout
from tests.agents.rig import Rig, layout_of
from tests.plant_sim.runs.plants import scenario_of, timed_process

LOT = {"id": "p", "start": "depot", "steps": ["paint", "cure", "store"], "count": 24}
ROBOT = [{"id": "arm", "links": ["booth->flash", "flash->oven"]}]


def curing(more_links=(), resources=(), **stations):
    document = load_layout(CONFIGS / "curing.yaml").model_dump(by_alias=True)
    known = {each["id"]: each for each in document["stations"]}
    document["stations"] = [{"id": id} | known.get(id, {}) | stations.get(id, {}) for id in known | stations]
    document["links"] += tuple(more_links)
    return Layout.model_validate(document | {"resources": resources})


def second_oven():
    into = {"from": "flash", "to": "spare", "duration": 5, "guard": {"wet": {"min": 120, "max": 600}}}
    return curing(
        [into, {"from": "spare", "to": "store"}],
        flash={"capacity": 20},
        spare={"operations": ["cure"], "duration": 180},
    )


PLANTS = {
    "as it is": (curing(), 186),
    "a long flash-off": (curing(flash={"capacity": 8}), 185),
    "an unlimited one": (curing(flash={"capacity": "unlimited"}), 185),
    "a belt": (curing(flash={"capacity": 8, "queue": "fifo"}), 185),
    "a robot": (curing(resources=ROBOT, flash={"capacity": 8}), 185),
    "a slow oven": (curing(flash={"capacity": 8}, oven={"duration": 900}), 905),
    "two ovens": (second_oven(), 92.5),
}


@pytest.mark.parametrize("variation", [0, 0.1])
@pytest.mark.parametrize("name", PLANTS)
def test_under_load_nothing_expires_and_the_oven_is_never_idle(name, variation):
    layout, cycle = PLANTS[name]
    report = run_virtual(layout, scenario_of([LOT], variation=variation))
    assert ({product.status for product in report.products}, report.objections) == ({"delivered"}, [])
    assert report.duration <= 250 + 24 * cycle * (1 + 0.7 * variation)


def test_nobody_is_painted_for_an_oven_that_cannot_be_emptied():
    events = [{"at": 200, "fail": "oven->store"}, {"at": 3000, "repair": "oven->store"}]
    orders = [
        LOT | {"count": 1},
        LOT | {"id": "q", "steps": ["paint", "cure", "strip"], "count": 5, "release": 400},
    ]
    layout = curing([{"from": "oven", "to": "strip"}], flash={"capacity": 8})
    report = run_virtual(layout, scenario_of(orders, events=events))
    assert (report.delivered, report.duration < 3000 + 6 * 200) == (6, True)


def test_a_batch_oven_is_filled_and_nothing_expires():
    layout = curing(flash={"capacity": 8}, oven={"capacity": 3, "duration": 400, "batch": {"wait": 200}})
    report = run_virtual(layout, scenario_of([LOT], variation=0.1))
    assert (report.delivered, report.duration < 400 + 8 * 450) == (24, True)


def test_an_urgent_product_does_not_make_others_expire():
    urgent = LOT | {"id": "urgent", "count": 6, "priority": 5, "release": 700}
    assert run_virtual(curing(flash={"capacity": 8}), scenario_of([LOT, urgent])).delivered == 30


def lost(layout, scenario):
    report = run_virtual(layout, scenario)
    assert report.objections == []
    return [product.id for product in report.products if product.status != "delivered"]


@pytest.mark.parametrize("seed", [4, 19, 20, 59, 66, 71, 74, 75, 76, 213, 356, 368])
def test_set_ups_and_batches_between_a_reset_and_its_bound_make_nothing_expire(seed):
    assert lost(*timed_process(seed)) == []


@pytest.mark.parametrize("seed", [58, 314, 381, 412, 428])
def test_a_product_keeps_to_the_one_of_several_machines_that_it_was_let_go_for(seed):
    assert lost(*timed_process(seed)) == []


def two_machines(cheap, bound):
    """The dear one takes 10 s, and so does the cheap one, apart from what `cheap` adds."""
    work = {"operations": {"cure": 10}}
    links = {"in glue": {"reset": ["open"]}} if bound == "guard" else {}
    links |= {f"{name} out": {"guard": {"open": {"max": 50}}} for name in ("cheap", "dear") if links}
    stations = {"cheap": work | cheap, "dear": work | {"price": 5000}}
    return layout_of("in glue cheap out", "glue dear out", stations=stations, links=links, clocks=["open"])


@pytest.mark.parametrize("price", [0, 1])
@pytest.mark.parametrize("bound", ["guard", "deadline"])
@pytest.mark.parametrize(
    ("cheap", "taken"),
    [
        ({"setup": 20}, "cheap cheap"),
        ({"setup": 60}, "cheap dear"),
        ({"capacity": 2, "batch": {"wait": 20}}, "cheap cheap"),
        ({"capacity": 2, "batch": {"wait": 60}}, "dear dear"),
    ],
)
def test_a_route_is_left_only_if_its_set_up_or_its_batch_would_break_a_bound(cheap, taken, bound, price):
    order = {"start": "in", "steps": ["cure", "out"], "waiting_price": price, "policy": "cost"}
    order |= {"deadline": 50} if bound == "deadline" else {}
    orders = [order | {"id": type, "type": type, "release": 100 * n} for n, type in enumerate("ab")]
    report = run_virtual(two_machines(cheap, bound), scenario_of(orders))
    assert (report.delivered, [each.path[2] for each in report.products]) == (2, taken.split())


@pytest.mark.parametrize("seed", [612, 636, 649])
def test_those_under_an_invariant_count_at_the_station_after_it(seed):
    layout, scenario = timed_process(seed)
    document = layout.model_dump(by_alias=True)
    [bound] = {window["max"] for link in document["links"] for window in link.pop("guard").values()}
    for station in document["stations"][4:-1]:
        station["invariant"] = {"open": bound}
    assert lost(Layout.model_validate(document), scenario) == []


PACK = {"operations": {"pack": 60}}
AFTER_THE_OVEN = {
    "a slow station": (["oven pack out"], {"pack": PACK}, 60),
    "a slow one further on": (
        ["oven a b pack out"],
        {"b": {"capacity": 3, "queue": "fifo"}, "pack": PACK},
        60,
    ),
    "a spur": (["oven a pack a out"], {"pack": PACK}, 62),
    "a loop": (["oven a pack b out", "b booth"], {"pack": PACK}, 60),
    "two machines": (["oven a pack b out", "a twin b"], {"pack": PACK, "twin": PACK}, 30),
    "a batch": (["oven pack out"], {"pack": PACK | {"capacity": 2, "batch": {"wait": 20}}}, 36),
}


def line_with_a_bound(chains, stations, bound="guard", longest=30):
    stations = {"booth": {"duration": 5}, "flash": {"capacity": 3}, "oven": {"duration": 10}} | stations
    links = {"booth flash": {"reset": ["wet"]}}
    if bound == "guard":
        links["flash oven"] = {"guard": {"wet": {"max": longest}}}
    else:
        stations["flash"]["invariant"] = {"wet": longest}
    return layout_of("in booth flash oven", *chains, stations=stations, links=links, clocks=["wet"])


@pytest.mark.parametrize("bound", ["guard", "invariant"])
@pytest.mark.parametrize("name", AFTER_THE_OVEN)
def test_a_queue_that_backs_up_from_beyond_the_bound_makes_nothing_expire(name, bound):
    chains, stations, cycle = AFTER_THE_OVEN[name]
    lot = {"id": "p", "start": "in", "steps": ["pack", "out"], "count": 12}
    report = run_virtual(line_with_a_bound(chains, stations, bound), scenario_of([lot]))
    assert (report.delivered, report.objections) == (12, [])
    assert report.duration <= 60 + 12 * cycle * 1.1


def test_a_product_does_not_wait_for_those_that_are_stuck_behind_it():
    stations = {"oven": {"duration": 5}, "flash": {"capacity": 2}, "pack": PACK}
    links = {"in booth": {"reset": ["first"]}, "booth oven": {"guard": {"first": {"max": 900}}}}
    links |= {"a flash": {"reset": ["second"]}, "flash pack": {"guard": {"second": {"max": 15}}}}
    clocks = ["first", "second"]
    layout = layout_of("in booth oven a flash pack out", stations=stations, links=links, clocks=clocks)
    lot = {"id": "p", "start": "in", "steps": ["pack", "out"], "count": 8}
    report = run_virtual(layout, scenario_of([lot], until=1000))
    assert (report.delivered, report.duration <= 20 + 8 * 62) == (8, True)


def test_a_short_wait_behind_a_late_product_is_not_worked_out_again_and_again(monkeypatch):
    looks, decide = [], ClockStarts.decide
    monkeypatch.setattr(ClockStarts, "decide", lambda agent: looks.append(decide(agent)))
    rig = Rig(line_with_a_bound(["oven out"], {"oven": {"duration": 40}}, longest=65.45))
    rig.outcome = lambda station, command: None if station == "oven" else "done"
    for id in "pqr":
        rig.order(id)
    rig.run(48)
    looks.clear()
    rig.run(20)
    assert (rig.status("r")["at"], rig.status("r")["waiting"]["kind"]) == ("booth", "clock")
    assert 0 < len(looks) < 30


def test_a_product_with_a_tight_bound_is_not_passed_for_ever_by_those_with_time_to_spare():
    stations = {"slow": {"capacity": 4}, "side": {"capacity": "unlimited"}, "oven": {"duration": 10}}
    links = {"in slow": {"reset": ["wet"]}, "slow oven": {"guard": {"wet": {"max": 900}}}}
    links |= {"side quick": {"reset": ["wet"]}, "quick oven": {"guard": {"wet": {"max": 5}}}}
    layout = layout_of("in slow oven out", "side quick oven", stations=stations, links=links, clocks=["wet"])
    flood = {"id": "p", "start": "in", "steps": ["out"], "count": 60, "every": 8}
    report = run_virtual(
        layout, scenario_of([flood, {"id": "q", "start": "side", "steps": ["out"], "release": 20}])
    )
    [tight] = (each for each in report.products if each.id == "q")
    assert (report.delivered, report.duration <= 630) == (61, True)
    assert tight.finished <= 20 + 10 * (PATIENCE + 8)
