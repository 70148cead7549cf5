import json
import math
import os
import random
import subprocess
import sys
import threading
from dataclasses import replace

import pytest

import branchline as bl
from branchline.examples import CONFIGS
from pta_mpc.planner import Planner
from pta_mpc.policies.custom import MAX_CANDIDATES
from pta_mpc.query import finish
from pta_mpc.search.reference import enumerate_plans
from tests.pta_mpc.floors import hall
from tests.pta_mpc.generate import random_case

SHOP_FILE = CONFIGS / "paint-shop.yaml"
SHOP = bl.load_layout(SHOP_FILE)
ONE = bl.Scenario(layout=SHOP, products=[{"id": "p", "start": "q1", "steps": ["q8"]}])


@pytest.mark.parametrize("timed", [False, True])
def test_it_is_handed_every_candidate_once_cheapest_first(timed):
    several = 0
    for seed in range(400):
        layout, query = random_case(random.Random(seed), timed)
        handed = []

        def pcm_again(way, handed=handed, beta=query.beta):
            handed.append(way)
            return (1 + beta * way.kappa) * way.price

        bl.register_policy("again", pcm_again)
        plans = enumerate_plans(layout, query._replace(policy="pcm"))
        try:
            found = finish(Planner(layout).search(query._replace(policy="again")))
        except bl.Unsatisfiable as unsat:
            assert unsat.proven and not plans, seed
            continue
        assert replace(found, value=0) == replace(plans[0], value=0), seed
        assert sorted(way.route for way in handed) == sorted(plan.route for plan in plans), seed
        assert [way.price for way in handed] == sorted(plan.price for plan in plans), seed
        several += len(plans) > 2
    assert several > 10


def test_past_the_stated_number_the_plan_is_not_exact():
    handed = []
    bl.register_policy("longest", lambda way: handed.append(way) or -len(way.route))
    layout = bl.Layout.model_validate(hall(25))
    found = bl.plan(layout, "in", ["out"], policy="longest")
    assert (len(handed), found.exact, found.gap) == (MAX_CANDIDATES, False, math.inf)
    gate = next(iter(layout.total.succ["dock0"]))
    assert bl.plan(layout, gate, ["dock0"], policy="longest").exact


def test_infinity_rules_a_route_out_and_a_name_can_be_registered_again():
    for shunned, first_move in (("q9", "q2"), ("q2", "q9")):
        bl.register_policy(
            "shy", lambda way, shunned=shunned: math.inf if shunned in way.route else way.price
        )
        assert bl.plan(SHOP, "q1", ["q8"], policy="shy").route[1] == first_move


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [("PCM", len, "built in"), ("a,b", len, "letters"), ("", len, "letters"), ("fine", 3, "give a function")],
)
def test_a_bad_registration_is_refused(name, value, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.register_policy(name, value)


def test_a_mistyped_name_gets_a_suggestion(gentle, tmp_path):
    with pytest.raises(bl.InputError, match="did you mean 'gentle'"):
        bl.simulate(ONE, policy="gentel")
    file = tmp_path / "scenario.yaml"
    file.write_text(
        f"layout: {SHOP_FILE}\nproducts:\n  - {{id: p, start: q1, steps: [q8], policy: gentel}}\n"
    )
    with pytest.raises(bl.InputError, match=r"scenario.yaml.*3.*did you mean 'gentle'"):
        bl.load_scenario(file)


def test_a_lambda_reaches_worker_and_host_processes():
    bl.register_policy("dear", lambda way: -way.price)
    results = bl.compare(ONE, policies=["cost", "dear"], runs=4, jobs=2).results
    assert [(each.label, each.price.mean) for each in results] == [("cost", 7), ("dear", 8)]
    assert len(bl.simulate(ONE, policy="dear", processes=1, speed=100).products[0].path) == 8


def test_one_that_cannot_be_sent_troubles_only_those_who_name_it():
    lock = threading.Lock()
    bl.register_policy("locked", lambda way: way.price + lock.locked())
    with pytest.raises(bl.InputError, match="'locked' cannot be sent to another process"):
        bl.compare(ONE, policies=["locked"], runs=4, jobs=2)
    assert bl.compare(ONE, policies=["locked"], runs=4).results[0].price.mean == 7


def test_entry_points_work_on_the_command_line_and_a_broken_one_only_fails_by_itself(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def dear(way):\n    return -way.price\n\ndef bad(way):\n    raise KeyError(7)\n"
    )
    (info := tmp_path / "mine-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[branchline.policies]\ndear = mine:dear\nbad = mine:bad\ngone = lost:gone\n"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}

    def plan(policy):
        command = ["plan", SHOP_FILE, "--from", "q1", "--order", "q8", "--policy", policy, "--json"]
        return subprocess.run(
            [sys.executable, "-m", "branchline", *command], env=environment, capture_output=True, text=True
        )

    assert json.loads(plan("dear").stdout)["value"] == -8
    bad, gone = plan("bad"), plan("gone")
    assert (bad.returncode, gone.returncode) == (1, 2)
    assert "raised KeyError: 7" in json.loads(bad.stdout)["cause"]
    assert "cannot be loaded from lost:gone: ModuleNotFoundError" in gone.stderr
