import json
from itertools import product

import pytest
from click.testing import CliRunner

from branchline import LayoutError, advise, load_layout
from branchline.cli import cli
from branchline.examples import CONFIGS
from branchline.studies.conveyors import with_conveyor
from pta_mpc.planner import Planner
from pta_mpc.policies.reliability.stranding import exact_stranding
from pta_mpc.query import Query
from tests.agents.rig import layout_of

WORK = ("cut", "weld", "paint")
STATIONS = {
    f"{line}{n}": {"operations": [work], "mtbf": 20 if work == "paint" else 500, "position": [n, row]}
    for row, line in enumerate("ab")
    for n, work in enumerate(WORK)
}
LINES = layout_of("in a0 a1 a2 pack out", "in b0 b1 b2 pack", stations=STATIONS)


def test_weak_points():
    advice = advise(LINES)
    assert advice.single_points == ["in", "pack", "out", "pack->out"]
    assert (advice.stretches[0].after, advice.stretches[0].stations) == (
        "in",
        ("a0", "a1", "a2", "pack", "out"),
    )


@pytest.mark.parametrize("policy", ["reliability", "cost"])
def test_the_best_conveyor_is_the_best_of_all_that_skip_nothing(policy):
    advice, query = advise(LINES, policy=policy), Query("in", ("out",), policy=policy, stranding_price=1e9)
    crossings = [
        (f"{x}{m}", f"{y}{n}") for x, y in ("ab", "ba") for m, n in product(range(3), repeat=2) if n <= m + 1
    ]
    rates = {ends: exact_stranding(Planner(with_conveyor(LINES, ends)), query) for ends in crossings}
    best = advice.conveyors[0]
    assert advice.exact
    assert best.stranded == pytest.approx(min(rates.values())) == rates[best.source, best.target]
    assert best.stranded < advice.stranded == exact_stranding(Planner(LINES), query)


def test_candidates_by_list_or_by_length():
    listed = advise(LINES, policy="reliability", candidates=[("a1", "pack"), ("a0", "b2"), ("a0", "b1")])
    assert listed.skipping == ["a1->pack", "a0->b2"]
    assert [(each.source, each.target) for each in listed.conveyors] == [("a0", "b1")]
    assert {each.length for each in advise(LINES, policy="reliability", max_length=1).conveyors} == {1}
    with pytest.raises(LayoutError, match="a0->a9: unknown station 'a9'"):
        advise(LINES, candidates=[("a0", "a9")])


def test_where_no_station_names_an_operation_none_may_be_skipped():
    shop = load_layout(CONFIGS / "paint-shop.yaml")
    candidates = [("q1", "q8"), ("q6", "q8"), ("q2", "q12"), ("q3", "q10")]
    assert advise(shop, candidates=candidates).skipping == ["q1->q8", "q6->q8", "q2->q12"]


def test_a_standby_route_that_skips_an_operation_is_no_licence_for_another():
    worn = load_layout(CONFIGS / "worn-shop.yaml")
    assert advise(worn, candidates=[("q5", "q7"), ("q5", "q18")]).skipping == ["q5->q7"]


def test_a_conveyor_may_not_go_round_a_clock():
    curing = load_layout(CONFIGS / "curing.yaml")
    advice = advise(curing, [("depot", ["paint", "cure", "store"])], candidates=[("booth", "oven")])
    assert (advice.skipping, advice.conveyors, advice.policy) == (["booth->oven"], [], "reliability")


def test_the_command_draws_and_saves_its_advice_for_a_plant_with_loops(tmp_path):
    picture, saved = tmp_path / "advice.svg", tmp_path / "better.yaml"
    arguments = [
        "advise",
        CONFIGS / "job-shop-shift.yaml",
        "--max-length",
        "3.7",
        "-o",
        picture,
        "--save",
        saved,
    ]
    advice = json.loads(CliRunner().invoke(cli, [*map(str, arguments), "--json"]).stdout)
    best = advice["conveyors"][0]
    assert not advice["exact"] and {"saw", "washer"} <= set(advice["single_points"])
    assert "mill-a" not in advice["single_points"]
    assert load_layout(saved).link[best["source"], best["target"]].standby
    assert f"With a conveyor from {best['source']} to {best['target']}" in picture.read_text()
