"""The planner answers on any floor, within a number of steps that is known beforehand."""

import random
from itertools import pairwise

import networkx as nx
import pytest

from branchline import Layout, Unsatisfiable, plan
from pta_mpc import work
from pta_mpc.planner import Planner
from pta_mpc.policies.registry import BUILT_IN
from pta_mpc.query import HEALTHY, Failures, Query, Undecided, finish
from pta_mpc.search import routing
from pta_mpc.search.measures import states_of
from pta_mpc.search.reference import enumerate_plans
from pta_mpc.search.to_go import ToGo
from tests.agents.rig import layout_of
from tests.pta_mpc.floors import SHAPES, hall, paint_grid, random_floor, tight_tour

LONGEST_SLICE = 2500
"""Steps between two pauses: about 12 ms."""


def prices_to_go(planner, steps):
    return (yield from ToGo((yield from planner.space(steps, HEALTHY)), False).compute())


def counted(planner, answer):
    """The answer or the exception, and the steps that it took."""
    began = last = planner.steps
    try:
        while True:
            next(answer)
            assert planner.steps - last <= LONGEST_SLICE
            last = planner.steps
    except StopIteration as end:
        return end.value, planner.steps - began
    except Unsatisfiable as unsat:
        return unsat, planner.steps - began


def question(rng, layout, policy):
    names = list(layout.station)
    failures = Failures(
        frozenset(rng.sample(names, rng.randint(0, 2))), frozenset(rng.sample(list(layout.link), 1))
    )
    steps = tuple(rng.sample(names, rng.randint(1, 3)))
    return Query(rng.choice(names), steps, failures, policy, rng.choice([0.5, 1, 10]))


def is_reachable(layout, query):
    """By networkx: each step from the one before, through nothing that has failed."""
    stops = [query.at, *query.steps]
    for source, target in pairwise(stops):
        left = nx.restricted_view(layout.total, query.failures.stations - {source}, query.failures.links)
        if source != target and (target not in left or not nx.has_path(left, source, target)):
            return False
    return True


@pytest.mark.parametrize("policy", [*BUILT_IN, "gentle"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_question_is_answered_within_the_limit(shape, policy, gentle, monkeypatch):
    # A tenth of the real limits keeps the test short, and makes them bite more often.
    monkeypatch.setattr(routing, "BETTER_STEPS", 2000)
    monkeypatch.setattr(routing, "FEASIBLE_STEPS", 10_000)
    monkeypatch.setattr(routing, "OPTIONS_STEPS", 8000)
    monkeypatch.setattr(routing, "STEPS_PER_STATE", 2)
    monkeypatch.setattr("pta_mpc.search.candidates.LISTING_STEPS", 20_000)
    for size, timed in ((30, False), (30, True), (200, True), (1000, False)):
        rng = random.Random(f"{shape} {policy} {size} {timed}")
        layout = random_floor(rng, shape, size, timed)
        planner, query = Planner(layout), question(rng, layout, policy)
        tables = 10 * len(query.steps) * len(layout.links)
        one_plan = 4 * 2000 + (2 * (5000 + 3 * 10_000) if timed else 0) + 60_000 * (policy == "gentle")
        best, steps = counted(planner, planner.search(query))
        assert steps <= tables + one_plan
        options, steps = counted(planner, planner.options(query))
        assert steps <= 2 * tables + one_plan + 8000
        if not timed:
            assert isinstance(best, Unsatisfiable) != is_reachable(layout, query)
            assert not isinstance(best, Undecided)
        if not isinstance(best, Unsatisfiable):
            assert options[0].value <= best.value
            for option in options:
                states = states_of(finish(planner.space(query.steps, HEALTHY)), option.route)
                assert len(set(states)) == len(states) and states[-1][1] == len(query.steps)
                assert finish(planner.assess(query, option.route)).price == pytest.approx(option.price)


@pytest.mark.parametrize("shape", SHAPES)
def test_on_small_floors_each_first_move_gets_its_best_route(shape):
    several = 0
    for seed in range(60):
        rng = random.Random(seed)
        layout = random_floor(rng, shape, 10, timed=seed % 2)
        query = question(rng, layout, rng.choice(["cost", "pcm", "centrality", "centrality-additive"]))
        query = query._replace(steps=query.steps[:2])
        best = {each.route[:2]: each for each in reversed(enumerate_plans(layout, query))}
        try:
            options = finish(Planner(layout).options(query))
        except Unsatisfiable as unsat:
            assert unsat.proven and not best, seed
        else:
            assert {each.route[:2]: each for each in options} == best, seed
            several += len(options) > 1
    assert several > 5 or shape in ("tree", "loop with spurs")


def test_an_exit_into_a_dead_end_is_no_runner_up():
    planner = Planner(Layout.model_validate(hall(25)))
    gate = next(iter(planner.layout.total.succ["dock0"]))
    options, steps = counted(planner, planner.options(Query(gate, ("dock0",))))
    assert [(each.route, each.exact) for each in options] == [((gate, "dock0"), True)]
    assert steps < 5 * len(planner.layout.links)


@pytest.mark.parametrize("size", [6, 25])
def test_a_reset_that_only_a_repeat_would_reach_is_proven_useless(size):
    layout = paint_grid(size, limit=6 * (2 * size - 3))
    with pytest.raises(Unsatisfiable) as raised:
        plan(layout, "in", ["bake", "out"])
    assert raised.value.proven and raised.value.timing
    assert plan(layout, "in", ["paint", "bake", "out"]).exact


def test_many_loops_that_reset_a_clock_are_all_seen_to_lie_on_no_route():
    document = hall(12)
    document["links"][1]["guard"] = {"wet": {"max": 20}}
    for row in range(12):
        for column in range(12):
            names = [f"g{row}_{column}", *(f"{part}{row}_{column}" for part in "abc"), f"g{row}_{column}"]
            document["stations"] += ({"id": name, "duration": 0} for name in names[1:-1])
            document["links"] += ({"from": a, "to": b, "reset": ["wet"]} for a, b in pairwise(names))
    with pytest.raises(Unsatisfiable) as raised:
        plan(Layout.model_validate({**document, "clocks": ["wet"]}), "in", ["out"])
    assert raised.value.proven


def test_without_a_route_or_a_proof_it_says_just_that():
    with pytest.raises(Unsatisfiable) as small:
        plan(tight_tour(3), "in", ["out"])
    with pytest.raises(Undecided, match=r"neither a route .* nor a proof") as large:
        plan(tight_tour(6), "in", ["out"])
    assert (small.value.proven, large.value.proven, large.value.timing) == (True, False, False)


def test_with_hardly_any_steps_it_never_claims_a_false_proof(monkeypatch):
    for limit in ("FIRST_TRY_STEPS", "FEASIBLE_STEPS", "BETTER_STEPS", "STEPS_PER_STATE"):
        monkeypatch.setattr(routing, limit, 0 if limit == "STEPS_PER_STATE" else 20)
    undecided = 0
    for seed in range(200):
        rng = random.Random(seed)
        layout = random_floor(rng, "two-way", 9, timed=True)
        query = question(rng, layout, "pcm")
        plans = enumerate_plans(layout, query := query._replace(steps=query.steps[:2]))
        try:
            found = finish(Planner(layout).search(query))
        except Unsatisfiable as unsat:
            assert not (unsat.proven and plans), seed
            undecided += not unsat.proven
        else:
            assert found.value - found.gap - 1e-6 <= plans[0].value, seed
    assert undecided > 5


@pytest.mark.parametrize(("policy", "deadline"), [*((name, None) for name in BUILT_IN), ("pcm", 1e6)])
def test_following_an_order_takes_steps_in_proportion_to_its_length(policy, deadline, monkeypatch):
    monkeypatch.setattr(routing, "BETTER_STEPS", 200)
    monkeypatch.setattr(routing, "STEPS_PER_STATE", 0)
    monkeypatch.setattr("pta_mpc.planner.LONG_ORDER", 4)
    layout = Layout.model_validate(hall(5))

    def steps_to_follow(count):
        planner = Planner(layout, keep_long_plans=True)
        query = Query(
            "g2_2", ("g0_0", "g4_4", "g0_4", "g4_0") * (count // 4), policy=policy, deadline=deadline
        )
        while query.steps:
            at = finish(planner.search(query)).route[1]
            query = query._replace(at=at, steps=query.steps[at == query.steps[0] :])
        return planner.steps

    assert steps_to_follow(200) <= 12 * steps_to_follow(20)


def test_the_rest_of_an_order_shares_its_tables():
    planner, steps = Planner(Layout.model_validate(hall(15))), ("op0", "op1", "op2", "op3", "out")
    _, whole = counted(planner, prices_to_go(planner, steps))
    prices, rest = counted(planner, prices_to_go(planner, steps[2:]))
    assert rest < whole / 100
    space = finish(planner.space(steps[2:], HEALTHY))
    assert set(prices) == {*space.exits, ("out", 3)}
    for state, exits in space.exits.items():
        assert prices[state] == min(1 + prices[exit.target] for exit in exits)


def test_only_a_few_long_searches_hold_memory_at_once():
    started, running = set(), []

    def search(name):
        for count in range(3 * work.LONG_WORK_SLICES):
            if count > work.LONG_WORK_SLICES:
                started.add(name)
            running.append(len(started))
            yield
        started.remove(name)
        return name

    cache = work.SearchCache(10_000, lambda _: 1)
    waiting = {name: cache.get(name, lambda name=name: search(name)) for name in range(20)}
    while waiting:
        for name, answer in list(waiting.items()):
            try:
                next(answer)
            except StopIteration as end:
                assert end.value == name
                del waiting[name]
    assert max(running) == work.MAX_LONG_WORKS


class TestNotThrough:
    LAYOUT = layout_of(
        "in mill out", "in a b out", "a mill", stations={"mill": {"operations": ["cut"], "through": False}}
    )

    @pytest.mark.parametrize("policy", BUILT_IN)
    def test_it_is_entered_only_for_a_step(self, policy):
        assert plan(self.LAYOUT, "in", ["out"], policy=policy).route == ("in", "a", "b", "out")
        assert "mill" in plan(self.LAYOUT, "in", ["cut", "out"], policy=policy).route
        assert plan(self.LAYOUT, "mill", ["out"], policy=policy).route == ("mill", "out")

    def test_a_link_into_it_is_no_exit_and_a_route_through_it_has_no_value(self):
        planner = Planner(self.LAYOUT)
        assert [exit.target for exit in finish(planner.space(("out",), HEALTHY)).exits["a", 0]] == [("b", 0)]
        assert finish(planner.assess(Query("in", ("out",)), ("in", "mill", "out"))) is None

    def test_unsat_names_it_or_the_failure_that_leaves_no_other_way(self):
        with pytest.raises(Unsatisfiable, match=r"cut off from in by the failure of b$"):
            plan(self.LAYOUT, "in", ["out"], failed=["b"])
        closed = {name: {"through": False} for name in ("mill", "dock")}
        with pytest.raises(Unsatisfiable, match="only by passing mill, where `through: false`"):
            plan(layout_of("in a mill out", "a dock a", stations=closed), "in", ["a", "out"])


def test_products_in_one_station_share_a_search_whatever_is_left_of_their_stays():
    planner = Planner(Layout.model_validate(hall(5)))
    first = finish(planner.search(Query("in", ("out",), stay=3)))
    steps = planner.steps
    second = finish(planner.search(Query("in", ("out",), stay=7)))
    assert (first.leave_after, second.leave_after, second.route) == (3, 7, first.route)
    assert planner.steps == steps
