import json
import math
import random
from contextlib import closing
from statistics import fmean

import pytest

from agents.store.sqlite import SqliteStore
from branchline import Layout, Unsatisfiable, plan
from pta_mpc.planner import Planner
from pta_mpc.policies.reliability.chances import risks_of
from pta_mpc.policies.reliability.stranding import exact_stranding
from pta_mpc.query import Outlook, Query, finish
from pta_mpc.search.reference import enumerate_plans
from tests.agents.rig import Rig, layout_of
from tests.paths import CASES
from tests.pta_mpc.generate import random_case, unreliable_plant

SHAKY = {"a": {"mtbf": 50}, "b": {"mtbf": 5000}, "c": {"mtbf": 5000}}


def test_it_pays_for_the_safer_line_only_when_stranding_is_dear():
    layout = layout_of("in a out", "in b c out", stations=SHAKY)
    cheap, safe = (
        plan(layout, "in", ["out"], policy="reliability", stranding_price=price) for price in (1, 1000)
    )
    assert (cheap.route[1], cheap.chance) == ("a", pytest.approx(math.exp(-1 / 50)))
    assert (safe.route[1], safe.chance) == ("b", pytest.approx(math.exp(-3 / 5000)))


def test_a_standby_way_round_counts_but_is_not_planned():
    stations = {"b": {"mtbf": 100}, "x": {"standby": True}}
    found = plan(layout_of("in a b out", "a x out", stations=stations), "in", ["out"], policy="reliability")
    assert (found.route, found.chance) == (
        ("in", "a", "b", "out"),
        pytest.approx(1 - math.exp(-0.01) * (1 - math.exp(-0.01))),
    )


def test_products_steer_away_from_a_degraded_station():
    rig = Rig(layout_of("in a out", "in b c out"), policy="reliability", stranding_price=10_000)
    rig.order("before")
    rig.run(10)
    rig.report("a", "degraded")
    rig.order("after")
    rig.run(10)
    assert [rig.status(id)["path"][1] for id in ("before", "after")] == ["a", "b"]


def test_the_reference_plants_give_their_exact_rates_and_the_policy_is_near_the_best():
    own = []
    for case in json.loads((CASES / "reliability.json").read_text()):
        planner, query = (
            Planner(Layout.model_validate(case["layout"])),
            Query(case["at"], tuple(case["order"])),
        )
        for policy, rate in case["stranded"].items():
            asked = query._replace(policy=policy.replace("best", "cost"))
            assert exact_stranding(planner, asked, best=policy == "best") == pytest.approx(rate, abs=1e-6)
        own.append(exact_stranding(planner, query._replace(policy="reliability", stranding_price=1e6)))
    assert fmean(own) <= 0.0322


def test_on_random_plants_it_is_near_the_best_and_knows_its_chance():
    ratios = []
    for seed in range(40):
        layout, query = unreliable_plant(random.Random(seed))
        planner = Planner(layout)
        stranded = exact_stranding(planner, query)
        ratios.append(stranded / exact_stranding(planner, query, best=True))
        for asked in (query, query._replace(deadline=1e6)):
            assert 1 - finish(planner.search(asked)).chance == pytest.approx(stranded, rel=0.15)
    assert min(ratios) > 1 - 1e-9
    assert fmean(ratios) < 1.005


@pytest.mark.parametrize("timed", [False, True])
def test_with_cycles_and_clocks_its_route_is_a_candidate_like_any_other_policys(timed):
    for seed in range(300):
        rng = random.Random(seed)
        layout, query = random_case(rng, timed)
        planner = Planner(layout)
        outlook = Outlook(mtbf={name: rng.choice([5, 50, 5000]) for name in layout.station})
        candidates = {each.route for each in enumerate_plans(layout, query._replace(policy="cost"))}
        try:
            found = finish(planner.search(query._replace(policy="reliability", outlook=outlook)))
        except Unsatisfiable:
            assert not candidates
            continue
        same = finish(planner.assess(query, found.route))
        assert found.route in candidates and 0 < found.chance <= 1
        assert (found.price, found.kappa, found.leave_after) == pytest.approx(
            (same.price, same.kappa, same.leave_after)
        )


def test_a_way_round_that_a_deadline_rules_out_does_not_count():
    stations = {"b": {"mtbf": 100}, "x": {"standby": True, "duration": 50}}
    layout = layout_of("in a b out", "a x out", stations=stations)
    free, pressed = (plan(layout, "in", ["out"], policy="reliability", deadline=d) for d in (100, 10))
    assert free.chance > pressed.chance == pytest.approx(math.exp(-0.02))


def test_on_a_loop_it_takes_a_safe_way_that_first_leads_away():
    layout = layout_of("in a b out", "a c d e out", "out in", stations={"b": {"mtbf": 10}})
    assert plan(layout, "in", ["out"], policy="reliability").route == ("in", "a", "c", "d", "e", "out")


def test_degraded_is_never_safer_for_having_a_figure():
    layout = layout_of("a b c", stations={"a": {"mtbf": 1e9}, "b": {"mtbf": 100}})
    assert risks_of(layout, Outlook(degraded=frozenset("abc"))).hazard == {
        "a": 1 / 600,
        "b": 0.1,
        "c": 1 / 600,
    }


def test_one_failure_is_too_little_to_plan_on_where_the_layout_has_no_figure():
    rig = Rig(layout_of("in a out"))
    for failures in (1, 2, 3):
        for state in ("down", "up"):
            rig.run(20)
            rig.report("a", state)
        rig.run(1)
        assert bool(rig.host.view.outlook.mtbf) == (failures == 3)


def test_a_station_learns_from_its_failures_and_remembers_after_a_restart(tmp_path):
    layout = layout_of(
        "in a out", "in b c out", stations={"a": {"mtbf": 1e4, "mttr": 100}, "b": {"mtbf": 5e3}}
    )
    with closing(SqliteStore(tmp_path)) as store:
        rig = Rig(layout, store, policy="reliability", stranding_price=1e6)
        rig.order("before")
        for _ in range(8):
            rig.run(50)
            rig.report("a", "down")
            rig.run(25)
            rig.report("a", "up")
        rig.run(1)
        rig.host.stop()
        rig.start()
        rig.order("after")
        rig.run(10)
    health = rig.heard["stations/a/health"][-1]
    assert (health["mtbf"], health["mttr"]) == pytest.approx(
        ((2e4 + 8 * 50) / 10, (200 + 8 * 25) / 10), rel=0.01
    )
    assert [rig.status(id)["path"][1] for id in ("before", "after")] == ["a", "b"]
