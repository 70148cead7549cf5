"""A full plant keeps flowing. benchmarks/flow.py has the figures for all floors."""

import pytest

from plant_sim.runs.virtual import run_virtual
from tests.agents.rig import layout_of
from tests.plant_sim.runs.plants import crowded_with_rules, floors, scenario_of, situation


def finished(layout, scenario):
    report = run_virtual(layout, scenario)
    assert (report.delivered, report.objections) == (len(report.products), [])
    return {product.id: product.finished for product in report.products}


def makespan(layout, scenario):
    return max(finished(layout, scenario).values())


def lot(count, *steps, id="p", start="in", **fields):
    return {"id": id, "start": start, "steps": steps, "count": count, **fields}


@pytest.mark.parametrize("seed", [*range(6), 10, 19, 135, 141])
def test_a_crowded_plant_with_belts_gates_and_resources_delivers_everything(seed):
    layout, scenario = crowded_with_rules(seed)
    report = run_virtual(layout, scenario, seed)
    assert (report.delivered, report.objections) == (len(scenario.products), [])


@pytest.mark.parametrize(("kind", "number", "most"), [("loops", 7, 1.1), ("buffers", 1, 1)])
def test_a_floor_keeps_up_with_its_yardstick(kind, number, most):
    layout, scenario, case = list(floors(kind))[number]
    assert makespan(layout, scenario) <= most * case["makespan"]


@pytest.mark.parametrize(
    "name",
    ["standing-in-the-way", "machine-as-passing-lane", "empty-parallel-track", "blocked-on-a-junction"],
)
def test_a_situation_ends_as_expected(name):
    assert run_virtual(*situation(name)).unmet == []


def test_a_flood_keeps_all_three_mills_busy():
    layout, _ = situation("flooded-mills")
    # The mills need ten rounds, each of 60 s of work and 8 s to swap products.
    assert (
        makespan(layout, scenario_of([lot(30, "mill", "inspect", "unload", start="load")])) <= 10 * 68 / 0.85
    )


def test_a_blocked_product_is_passed_even_where_waiting_has_no_price():
    assert run_virtual(*situation("standing-in-the-way", waiting_price=0)).unmet == []


@pytest.mark.parametrize("loop", ["", "t s"])
def test_a_product_goes_round_one_that_waits_for_a_long_job(loop):
    layout = layout_of("s mid t", "s x y z t", "mid dock t", loop, stations={"dock": {"duration": 1000}})
    products = [lot(2, "dock", start="mid"), lot(None, "t", id="runner", start="s", release=5)]
    times = finished(layout, scenario_of(products))
    assert times["runner"] <= 10


def test_a_lot_does_not_keep_another_from_an_idle_machine():
    slow = {"duration": 50, "through": False}
    layout = layout_of("in a b c a", "c out", "a m1 b", "b m2 c", stations={"m1": slow, "m2": slow})
    assert makespan(layout, scenario_of([lot(12, "m1", "out"), lot(12, "m2", "out", id="q")])) < 13 * 52


@pytest.mark.parametrize("factor", [0.1, 0.5, 1.5])
def test_a_loop_keeps_the_pace_of_its_machines_whatever_the_layout_says(factor):
    layout = layout_of("in a b c a", "c out", "a m b", stations={"m": {"duration": 60, "through": False}})
    times = [{"distribution": "uniform", "min": factor, "max": factor + 1e-6}]
    assert (
        makespan(layout, scenario_of([lot(20, "m", "out")], operation_times=times)) < 1.1 * factor * 20 * 60
    )


class TestACutOffProduct:
    CUT = ({"at": 0, "fail": "drill"},)

    def stops(self, layout, count=1, **order):
        report = run_virtual(layout, scenario_of([lot(count, "drill", **order)], events=self.CUT))
        assert {product.status for product in report.products} == {"blocked"}
        return [product.at for product in report.products]

    def test_fills_the_line_before_the_failure(self):
        layout = layout_of("in saw rack drill", stations={"rack": {"capacity": 2}})
        assert self.stops(layout, 4) == ["rack", "rack", "saw", "in"]

    def test_stays_if_the_layout_says_so(self):
        assert self.stops(layout_of("in saw drill", when_blocked="stay")) == [None]

    def test_crosses_a_junction_only_if_its_spur_has_room(self):
        assert self.stops(layout_of("in j out", "j spur drill"), 2) == ["spur", None]

    def test_waits_in_a_two_way_spur(self):
        assert self.stops(layout_of("in j out", "j spur drill spur j")) == ["spur"]

    def test_leaves_a_slot_free_in_a_buffer_that_others_pass(self):
        layout = layout_of("in rack out", "rack drill", stations={"rack": {"capacity": 3}})
        assert self.stops(layout, 3) == ["rack", "rack", None]

    def test_passes_parallel_machines_that_lead_to_the_same_place(self):
        assert self.stops(layout_of("in a rack drill", "in b rack")) == ["rack"]

    def test_keeps_its_choice_between_two_failed_lines(self):
        layout = layout_of("in fork a a2 out", "fork b b2 out")
        events = [{"at": 0, "fail": "a2"}, {"at": 0, "fail": "b2"}]
        [product] = run_virtual(layout, scenario_of([lot(1, "out")], events=events)).products
        assert product.at == "fork"

    def test_starts_no_clock(self):
        links = {"booth dry": {"reset": ["wet"]}, "dry drill": {"guard": {"wet": {"max": 60}}}}
        assert self.stops(layout_of("in booth dry drill", links=links, clocks=["wet"])) == ["booth"]


class TestTrafficRules:
    """The simulated equipment objects to every breach, so these look at what the rules leave possible."""

    def test_a_robot_makes_one_move_at_a_time(self):
        links = {
            "in a": {"duration": 2},
            "a out": {"duration": 2},
            "in b": {"duration": 2},
            "b out": {"duration": 2},
        }
        arm = {"id": "arm", "links": [link.replace(" ", "->") for link in links]}
        layout = layout_of(
            "in a out",
            "in b out",
            links=links,
            resources=[arm],
            stations={name: {"duration": 6} for name in "ab"},
        )
        # One machine alone would take 10 s a product.
        assert makespan(layout, scenario_of([lot(10, "out")])) == 1 + 5 * 12 + 1

    def test_a_belt_is_used_in_its_whole_length(self):
        layout = layout_of("in belt out", stations={"belt": {"capacity": 8, "duration": 20, "queue": "fifo"}})
        assert makespan(layout, scenario_of([lot(16, "out")])) == 1 + 2 * 20 + 1

    def test_nobody_overtakes_on_a_belt(self):
        special = {"belt": {"capacity": 4, "queue": "fifo"}, "slow": {"duration": 30}}
        layout = layout_of("in belt slow", "belt out", stations=special)
        times = finished(layout, scenario_of([lot(2, "slow"), lot(None, "out", id="quick", release=1)]))
        assert times["quick"] > times["p-1"]

    def test_an_aisle_carries_a_convoy(self):
        aisle = {"id": "aisle", "stations": ["a", "b", "c"], "shared": "same-direction"}
        layout = layout_of("in a b c out c b a in", resources=[aisle])
        assert makespan(layout, scenario_of([lot(6, "out"), lot(6, "in", id="q", start="out")])) <= 24

    def test_a_gate_is_entered_only_with_the_next_slot_in_hand(self):
        layout = layout_of("in gate m out", stations={"gate": {"halt": False}, "m": {"duration": 10}})
        assert makespan(layout, scenario_of([lot(3, "out")])) == 1 + 3 * 11 + 1

    def test_max_products_are_inside_at_once(self):
        assert makespan(layout_of("in a b c out", max_products=2), scenario_of([lot(6, "out")])) == 3 * 5 + 1


def test_a_queue_further_on_is_no_reason_to_set_a_machine_up_for_nothing():
    lathe = {"operations": {"turn": 10}, "setup": 100}
    stations = {"in": {"capacity": "unlimited"}, "a": lathe, "b": lathe, "hob": {"operations": {"hob": 500}}}
    layout = layout_of("in a wip hob out", "in b wip", stations=stations | {"wip": {"capacity": 4}})
    orders = [
        lot(None, "turn", "hob", "out", id=str(release), type=type, release=release)
        for release, type in ((0, "spur"), (1, "helix"), (30, "helix"), (60, "spur"))
    ]
    report = run_virtual(layout, scenario_of(orders))
    assert [product.path[1] for product in report.products] == ["a", "b", "b", "a"]


def test_a_verdict_that_can_only_scrap_does_not_keep_batches_small():
    oven = {"capacity": 5, "operations": {"bake": 500}, "batch": {"wait": 100}}
    stations = {"hub": {"capacity": 3}, "oven": oven, "gauge": {"operations": ["measure"]}}
    stations |= {name: {"capacity": "unlimited"} for name in ("in", "out", "bin")}
    layout = layout_of("in hub oven hub gauge hub out", "hub bin", stations=stations, scrap="bin")
    measure = {"do": "measure", "verdicts": {"reject": ["measure"]}, "tries": 1}
    report = run_virtual(layout, scenario_of([lot(10, "bake", measure, "out")]))
    assert report.delivered == 10
    assert len({visit.started for visit in report.visits if visit.station == "oven"}) == 2
