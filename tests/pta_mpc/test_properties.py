import random
from itertools import pairwise

import networkx as nx
import pytest
import z3

from pta_mpc.model.layout import Layout
from pta_mpc.planner import Planner
from pta_mpc.query import Query, Unsatisfiable, finish
from pta_mpc.search import routing
from pta_mpc.search.measures import kappa
from pta_mpc.search.reference import enumerate_plans
from tests.pta_mpc.generate import random_case, with_own_times


def best(layout, query):
    try:
        return finish(Planner(layout).search(query))
    except Unsatisfiable:
        return None


@pytest.mark.parametrize("timed", [False, True])
def test_the_planner_agrees_with_enumeration_ties_included(timed):
    found = 0
    for seed in range(1200):
        layout, query = random_case(random.Random(seed), timed)
        plans = enumerate_plans(layout, query)
        assert best(layout, query) == (plans[0] if plans else None), seed
        found += len(plans) > 1
    assert found > 100


def test_the_planner_agrees_with_enumeration_where_times_depend_on_the_product():
    changed = 0
    for seed in range(1200):
        rng = random.Random(seed)
        layout, query = with_own_times(rng, *random_case(rng, timed=True))
        plans = enumerate_plans(layout, query)
        assert best(layout, query) == (plans[0] if plans else None), seed
        changed += bool(plans) and plans[0].leave_after != layout.station[query.at].duration
    assert changed > 50


def test_out_of_budget_the_gap_is_true_and_a_route_is_never_missed(monkeypatch):
    monkeypatch.setattr(routing, "BETTER_STEPS", 1)
    monkeypatch.setattr(routing, "STEPS_PER_STATE", 0)
    inexact = 0
    for seed in range(800):
        layout, query = random_case(random.Random(seed), timed=seed % 2)
        plans, plan = enumerate_plans(layout, query), best(layout, query)
        assert bool(plan) == bool(plans), seed
        if plan:
            assert plan.value - plan.gap - 1e-6 <= plans[0].value <= plan.value, seed
            inexact += not plan.exact
    assert inexact > 20


def earliest_departure_by_z3(layout, query, route):
    solver, now = z3.Optimize(), dict(query.clocks)
    zero = {clock: z3.RealVal(-now.get(clock, 0)) for clock in ("age", "wet")}
    leaves, arrival = [z3.Real(f"leave{index}") for index in range(len(route))], 0
    done = 0
    for leave, name, link in zip(leaves, route, [*map(layout.link.get, pairwise(route)), None], strict=True):
        station = layout.station[name]
        solver.add(leave >= arrival + station.visit_time(query.steps, done))
        done = station.steps_done(query.steps, done)
        solver.add([leave - zero[clock] <= bound for clock, bound in station.invariant.items()])
        if link:
            for clock, window in link.guard.items():
                solver.add(window.min <= leave - zero[clock], leave - zero[clock] <= window.max)
            zero.update(dict.fromkeys(link.reset, leave))
            arrival = leave + link.duration
    if query.deadline is not None:
        solver.add(leaves[-1] - zero["age"] <= query.deadline)
    solver.minimize(leaves[0])
    return solver.model()[leaves[0]].as_fraction() if solver.check() == z3.sat else None


def test_timing_agrees_with_z3():
    verdicts = []
    for seed in range(300):
        rng = random.Random(seed)
        layout, query = random_case(rng, timed=True)
        layout, query = with_own_times(rng, layout, query) if seed % 2 else (layout, query)
        planner = Planner(layout)
        for untimed in enumerate_plans(layout, query._replace(slack=1e6))[:2]:
            plan = finish(planner.assess(query, untimed.route))
            assert (plan and plan.leave_after) == earliest_departure_by_z3(layout, query, untimed.route), seed
            verdicts.append(plan is None)
    assert 30 < sum(verdicts) < len(verdicts) - 30


def test_the_papers_lemmas_on_kappa():
    for length in range(2, 40):
        by_branches = [kappa(length, branches, 2) for branches in range(length + 1)]
        assert by_branches == sorted(set(by_branches), reverse=True)
        assert (by_branches[0], by_branches[-1], kappa(length, 1, 1)) == (1, 0, 1)


def test_an_impossible_bound_on_a_two_way_grid_is_found_out_without_listing_routes():
    grid = nx.relabel_nodes(nx.grid_2d_graph(8, 8), str)
    first, *_, last = grid
    stations = [{"id": id, "invariant": {"age": 10} if id == last else {}} for id in grid]
    links = [{"from": a, "to": b} for a, b in grid.to_directed().edges]
    layout = Layout.model_validate({"stations": stations, "links": links})
    assert best(layout, Query(first, (last,))) is None
