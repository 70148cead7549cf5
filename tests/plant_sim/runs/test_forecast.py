"""The policy and the dispatch rule `forecast`, through the real agents."""

from collections import Counter
from dataclasses import replace
from itertools import groupby

import pytest

from agents.forecast import board, scene
from agents.host.host import Host
from agents.host.placement import Placement
from agents.store.records import MemoryStore
from bus.messages import ProductStatus
from plant_sim.runs.virtual import run_virtual
from tests.agents.host.scene import restart
from tests.agents.rig import Rig, layout_of
from tests.plant_sim.runs.plants import (
    crowded,
    crowded_with_rules,
    job_shop,
    ladder,
    looking_ahead,
    scenario_of,
)

ONE = [{"id": "p", "start": "in", "steps": ["out"], "release": 1}]


def run(layout, products, seed=0, listener=None, **fields):
    scenario = scenario_of(products, **{"policy": "forecast", "random_failures": False, **fields})
    report = run_virtual(layout, scenario, seed, listener)
    assert report.delivered == len(report.products) and not report.objections
    return report


def last(report):
    return max(each.finished for each in report.products)


def statuses(layout, products, **fields):
    heard = []
    run(layout, products, listener=heard.append, **fields)
    return [
        ProductStatus.decode(each.payload)
        for each in heard
        if each.topic.split("/")[2::2] == ["products", "status"]
    ]


def with_long_way(*more, **machine):
    stations = {"m": {"duration": 5, **machine}, "slow": {"duration": 240}}
    return layout_of("in fork belt m out", "fork slow out", *more, stations=stations)


def outage(until, action="fail", **told):
    return [{"at": 0, action: "m", **told}, {"at": until, {"fail": "repair"}.get(action, "reinstate"): "m"}]


@pytest.mark.parametrize("loop", [(), ("belt fork",)], ids=["line", "zone"])
class TestRepairs:
    @pytest.mark.parametrize(
        ("machine", "events"),
        [
            ({"mttr": 25}, outage(25)),
            ({"mttr": 2000}, outage(25, back_in=25)),
            ({}, outage(25, "maintain", back_in=25)),
        ],
    )
    def test_a_short_one_is_waited_out(self, machine, events, loop):
        [product] = run(with_long_way(*loop, **machine), ONE, events=events).products
        assert "m" in product.path and product.finished <= 33

    @pytest.mark.parametrize(
        ("machine", "events"),
        [
            ({"mttr": 2000}, outage(2000)),
            ({"mttr": 25}, outage(2000, back_in=2000)),
            ({"mttr": 25}, outage(2000, "maintain")),
            ({}, outage(2000)),
        ],
    )
    def test_a_long_or_unknown_one_is_gone_round_at_once(self, machine, events, loop):
        [product] = run(with_long_way(*loop, **machine), ONE, events=events).products
        assert "slow" in product.path and product.finished == 244

    @pytest.mark.parametrize(("machine", "told"), [({"mttr": 25}, {}), ({}, {"back_in": 25})])
    def test_it_thinks_again_when_one_runs_late(self, machine, told, loop):
        [product] = run(with_long_way(*loop, **machine), ONE, events=outage(5000, **told)[:1]).products
        assert "slow" in product.path and 244 + 25 < product.finished < 2 * 244 + 25

    def test_a_product_with_a_deadline_counts_on_none(self, loop):
        order = [ONE[0] | {"deadline": 250}]
        [product] = run(with_long_way(*loop), order, events=outage(2000, back_in=25)).products
        assert "slow" in product.path


def test_its_reasons_show_the_times_that_decided():
    waiting = next(
        each for each in statuses(with_long_way(), ONE, events=outage(25, back_in=25)) if each.reason
    )
    assert (waiting.status, waiting.at, waiting.waiting.repairs) == ("blocked", "fork", ("m",))
    assert (
        waiting.reason == "it waits for m rather than go round, and expects to finish in 29 s against 241 s"
    )
    assert [(each.route[1], each.seconds, each.waiting) for each in waiting.choice.options] == [
        ("belt", 7, 22),
        ("slow", 241, 0),
    ]


def test_it_sets_off_towards_a_repair_that_will_be_done_in_time():
    stations = {"belt": {"duration": 30}, "slow": {"duration": 40}}
    layout = layout_of("in belt m out", "in slow out", stations=stations)
    assert last(run(layout, ONE, events=outage(20, back_in=20))) == 34


@pytest.mark.parametrize(("repaired", "expected"), [(8, "m"), (500, "spare")])
def test_on_a_line_under_repair_the_standby_is_taken_only_if_it_is_still_needed(repaired, expected):
    stations = {"a": {"duration": 10}, "m": {"duration": 2, "mttr": 300}, "spare": {"standby": True}}
    layout = layout_of(
        "in a m out", "a spare out", "in slow out", stations=stations | {"slow": {"duration": 60}}
    )
    assert run(layout, ONE, events=outage(repaired)).products[0].path == ["in", "a", expected, "out"]


def test_a_queue_is_no_reason_for_a_standby():
    layout = layout_of(
        "in m out", "in spare out", stations={"m": {"duration": 30}, "spare": {"standby": True}}
    )
    assert {each.path[1] for each in run(layout, [ONE[0] | {"count": 5}]).products} == {"m"}


def converging():
    stations = {"far": {"duration": 20}, "near": {"duration": 25}, "feed": {"capacity": 5, "duration": 15}}
    stations |= {"m1": {"duration": 30}, "m2": {"duration": 30}}
    return layout_of("in far m1 out", "in near m2 out", "feed m1", stations=stations)


def test_it_avoids_a_queue_that_has_yet_to_form():
    layout = converging()
    others = {"id": "other", "start": "feed", "steps": ["out"], "count": 3, "policy": "pcm"}
    assert run(layout, ONE).products[0].path[1] == "far"
    assert run(layout, [*ONE, others]).products[-1].path[1] == "near"


def test_a_set_up_counts():
    layout = layout_of(
        "in a out", "in b out", stations={name: {"duration": 10, "setup": 100} for name in "ab"}
    )
    orders = [ONE[0] | {"id": f"p{n}", "type": kind, "release": 6 * n} for n, kind in enumerate("xyyxxyxy")]
    used = {
        (order["type"], each.path[1])
        for order, each in zip(orders, run(layout, orders).products, strict=True)
    }
    assert len(used) == 2


def test_a_crowd_spreads_by_the_machines_speeds_and_nobody_flips():
    times = {"a": 10, "b": 20, "c": 40}
    layout = layout_of(
        *(f"in {name} out" for name in times), stations={n: {"duration": t} for n, t in times.items()}
    )
    seen = statuses(layout, [ONE[0] | {"count": 70}], variation=0.3)
    used = Counter(each.path[1] for each in seen if each.status == "delivered" and not each.inside)
    assert all(abs(used[name] - 400 / time) <= 2 for name, time in times.items())
    for id in {each.id for each in seen}:
        asked = [each.waiting.station for each in seen if each.id == id and each.waiting and each.at == "in"]
        turns = [station for station, _ in groupby(asked)]
        assert len(turns) == len(set(turns))


def test_a_flood_is_worked_off_with_bounded_work(monkeypatch):
    played, play = [], scene.play
    monkeypatch.setattr(board, "MAX_PRODUCTS", 20)
    monkeypatch.setattr(
        scene, "play", lambda floor, all, first: played.append(len(all)) or play(floor, all, first)
    )
    layout = layout_of(
        "in a out", "in b out", stations={name: {"duration": 10} for name in "ab"}, dispatch="forecast"
    )
    assert last(run(layout, [ONE[0] | {"count": 200}])) <= 1020
    assert max(played) <= 20 + 24 and len(played) < 10 * 200


class TestDispatch:
    def shop(self, rule, orders, **machine):
        stations = {"m": {"through": False, **machine}, "n": {"through": False}, "in": {"duration": 0}}
        layout = layout_of("in m in n in out", stations=stations | {"out": {"duration": 0}}, dispatch=rule)
        products = [
            {"id": f"p{n}", "start": "in", **more, "steps": [*({"do": s, "time": t} for s, t in work), "out"]}
            for n, (work, more) in enumerate(orders)
        ]
        return [each.finished for each in run(layout, products, policy="pcm").products]

    def test_it_finishes_the_work_sooner_than_any_plain_rule(self):
        work = [[("m", 20), ("n", 9)], [("m", 1), ("n", 1)], [("m", 5), ("n", 20)], [("m", 4), ("n", 1)]]
        ends = {
            rule: max(self.shop(rule, [(each, {}) for each in work]))
            for rule in ("fifo", "shortest", "most-work")
        }
        assert max(self.shop("forecast", [(each, {}) for each in work])) < min(ends.values())

    def test_due_dates_come_first(self):
        orders = [
            ([("m", 10), ("n", 50)], {}),
            ([("m", 10)], {"due": 25}),
            ([("m", 10), ("n", 10)], {"due": 26}),
        ]
        _, second, third = self.shop("forecast", orders)
        assert second <= 25 and third <= 26
        assert self.shop("due", orders)[2] > 26

    def test_priority_comes_before_that(self):
        assert self.shop("forecast", [([("m", 10)], {"due": 10}), ([("m", 10)], {"priority": 1})]) == [20, 10]

    def test_it_saves_set_ups(self):
        assert max(self.shop("forecast", [([("m", 5)], {"type": kind}) for kind in "xyxyxy"], setup=50)) == 80

    def test_nobody_starves(self):
        stream = [([("m", 10)], {"due": 5, "release": max(0, 10 * n - 5)}) for n in range(60)]
        assert self.shop("forecast", [([("m", 10)], {}), *stream])[0] <= 340

    def test_with_the_policy_it_beats_the_plain_rules_in_shops(self):
        def total(setting):
            shops = [looking_ahead(*job_shop(seed, jobs=12, operations=5), setting[1]) for seed in range(3)]
            return sum(last(run(layout, scenario.products, policy=setting[0])) for layout, scenario in shops)

        assert total(("forecast", "forecast")) < 0.97 * min(
            total(("pcm", rule)) for rule in ("fifo", "most-work")
        )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("plant", [crowded, crowded_with_rules, lambda seed: ladder(seed, count=25)])
def test_plants_that_fail_deliver_everything(plant, seed):
    report = run_virtual(*looking_ahead(*plant(seed)), seed)
    assert report.delivered == len(report.products) and not report.objections


def test_after_a_restart_it_still_waits_and_still_gives_up_in_time():
    def after_restart():
        rig = Rig(with_long_way(), MemoryStore(), policy="forecast")
        rig.report("m", "down", back_in=60)
        rig.order("p")
        rig.run(20)
        restart(rig, rig.store)
        rig.run(20)
        assert (rig.status("p")["at"], rig.status("p")["waiting"]["repairs"]) == ("fork", ["m"])
        return rig

    for repaired, expected in ((True, "m"), (False, "slow")):
        rig = after_restart()
        rig.report("m", "up") if repaired else None
        rig.run(1000)
        assert rig.status("p")["status"] == "delivered" and expected in rig.status("p")["path"]


@pytest.mark.parametrize(("others", "expected"), [(0, "far"), (3, "near")])
def test_a_queue_that_another_hosts_products_will_form_counts_too(others, expected):
    rig = Rig(layout := converging(), shards=2)
    settings = replace(rig.settings, shard=1)
    second = Host(layout, rig.bus, clock=rig.clock, wall=rig.clock, settings=settings)
    second.start()
    rig.run(5)
    ids = [
        [id for id in map(str, range(30)) if Placement(layout, 2).product(id) == shard] for shard in (0, 1)
    ]
    rig.order(ids[0][1], start="m2", policy="forecast")
    rig.run(40)
    for id in ids[1][:others]:
        rig.order(id, start="feed")
    rig.run(2)
    rig.order(ids[0][2], policy="forecast")
    rig.run(300)
    assert len(second.products) == others and rig.status(ids[0][2])["path"][1] == expected
