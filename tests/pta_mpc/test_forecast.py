"""The policy `forecast` for one product on an empty floor."""

import math
import random

import pytest

from branchline import plan
from pta_mpc.planner import Planner
from pta_mpc.query import Outlook, Query, Unsatisfiable, finish
from pta_mpc.search.reference import enumerate_plans
from tests.agents.rig import layout_of
from tests.pta_mpc.floors import SHAPES, random_floor
from tests.pta_mpc.test_bounds import question


def two_ways(a, b, **top):
    return layout_of("in a out", "in b out", stations={"a": a, "b": b}, **top)


def way(layout, **more):
    return plan(layout, "in", ["out"], policy="forecast", **more).route[1:-1]


@pytest.mark.parametrize(("price", "expected"), [(0, "a"), (0.1, "a"), (1, "b")])
def test_time_is_weighed_against_price(price, expected):
    cheap, quick = {"price": 1, "duration": 50}, {"price": 10, "duration": 10}
    assert way(two_ways(cheap, quick, waiting_price=price)) == (expected,)
    assert way(two_ways(cheap, quick), waiting_price=price) == (expected,)


def test_the_value_is_price_and_priced_time_with_the_operations_own_times():
    layout = two_ways(
        {"operations": {"cut": 30}}, {"operations": {"cut": 20}, "duration": 99}, waiting_price=2
    )
    found = plan(layout, "in", ["cut", "out"], policy="forecast")
    assert (found.route[1], found.seconds, found.value, found.exact) == ("b", 22, 3 + 2 * 22, True)


def test_lateness_and_deadlines_count():
    layout = two_ways({"price": 1, "duration": 50}, {"price": 10, "duration": 10}, waiting_price=0.01)
    assert way(layout) == ("a",)
    assert way(layout, due=20, lateness_price=1) == way(layout, deadline=20) == ("b",)


def test_a_risk_costs_its_chance_times_the_repair():
    def quick(mttr):
        return two_ways({"duration": 10, "mtbf": 500, "mttr": mttr}, {"duration": 14})

    assert (way(quick(100)), way(quick(300))) == (("a",), ("b",))
    assert plan(quick(100), "in", ["out"], policy="forecast").seconds == pytest.approx(12 + 10 / 500 * 100)


def test_a_way_round_lessens_the_risk():
    stations = {name: {"duration": 30} for name in ("a1", "a2", "b1", "b2")}
    stations |= {name: {"mtbf": 1000, "mttr": 600} for name in ("a3", "b3")} | {"c": {"standby": True}}
    for spare, line in (("a2 c out", "a1"), ("b2 c out", "b1")):
        assert way(layout_of("in a1 a2 a3 out", "in b1 b2 b3 out", spare, stations=stations))[0] == line


def test_a_later_fork_is_taken_on_the_safer_side():
    stations = {"a": {"duration": 10, "mtbf": 100, "mttr": 500}, "b": {"duration": 12}}
    assert way(layout_of("in x a y out", "x b y", stations=stations)) == ("x", "b", "y")


def test_live_news_counts():
    planner, query = (
        Planner(two_ways({"duration": 10}, {"duration": 14})),
        Query("in", ("out",), policy="forecast"),
    )
    degraded = query._replace(outlook=Outlook(degraded=frozenset("a")))
    assert [finish(planner.search(each)).route[1] for each in (query, degraded)] == ["a", "b"]


def test_standby_is_only_for_when_nothing_else_is_left():
    layout = two_ways({"duration": 50}, {"duration": 1, "standby": True})
    assert (way(layout), way(layout, failed=["a"]), way(layout, deadline=10)) == (("a",), ("b",), ("b",))


@pytest.mark.parametrize("shape", SHAPES)
def test_against_every_candidate_on_small_floors(shape):
    exact = 0
    for seed in range(40):
        rng = random.Random(seed)
        layout = random_floor(rng, shape, 9, timed=seed % 2)
        query = question(rng, layout, "cost")
        query, planner = query._replace(steps=query.steps[:2]), Planner(layout)
        routes = [each.route for each in enumerate_plans(layout, query)]
        query = query._replace(policy="forecast")
        if not routes:
            with pytest.raises(Unsatisfiable):
                finish(planner.search(query))
            continue
        found = finish(planner.search(query))
        least = min((finish(planner.assess(query, route)).value for route in routes), default=math.inf)
        assert found.route in routes, seed
        assert found.value - found.gap - 1e-5 <= least <= found.value + 1e-9, seed
        exact += found.value <= least + 1e-9
    assert exact >= 10
