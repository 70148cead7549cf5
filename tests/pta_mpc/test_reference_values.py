import json
from fractions import Fraction

import pytest

from branchline import Layout, LayoutError, Unsatisfiable, load_layout, plan
from branchline.examples import CONFIGS
from tests.agents.rig import layout_of
from tests.paths import SHARED

CASES = SHARED / "cases"
SHOP = load_layout(CONFIGS / "paint-shop.yaml")


@pytest.mark.skipif(not CASES.is_dir(), reason="the reference cases are not beside the checkout")
@pytest.mark.parametrize("name", ["plans.json", "mesh-1000.json"])
def test_every_reference_case_gives_its_value(name):
    for case in json.loads((CASES / name).read_text()):
        layout = Layout.model_validate(case["layout"])
        for query in case["queries"]:
            if query["value"] is None:
                with pytest.raises(Unsatisfiable):
                    plan(layout, **query["plan"])
            else:
                found = plan(layout, **query["plan"])
                assert (found.value, found.exact) == (pytest.approx(float(Fraction(query["value"]))), True)


@pytest.mark.parametrize(
    ("policy", "first_move", "value", "kappa"),
    [
        ("cost", "q9", 7, 1),
        ("pcm", "q2", 37 / 4, 0.15625),
        ("centrality", "q14", 168 / 13, 0.25),
        ("centrality-additive", "q9", 37 / 3, 1),
    ],
)
def test_each_policy_picks_its_line(policy, first_move, value, kappa):
    found = plan(SHOP, at="q1", order=["q8"], policy=policy)
    assert (found.route[1], found.value, found.kappa) == (first_move, pytest.approx(value), kappa)


def test_kappa_depends_on_neither_the_place_nor_the_degree_of_branch_states():
    def kappa_with(*bypasses):
        spare = {f"x{n}": {"standby": True} for n in range(len(bypasses))}
        chains = [f"{source} x{n} out" for n, source in enumerate(bypasses)]
        return plan(layout_of("in a b c d out", *chains, stations=spare), "in", ["out"]).kappa

    assert kappa_with("a", "b") == kappa_with("b", "d") == kappa_with("a", "a", "a", "c") == 4 / 18
    assert kappa_with("a", "b", "c", "d") < kappa_with("a", "a", "a", "c")


def test_unsat_names_the_step_and_the_failures_that_cut_it_off():
    with pytest.raises(Unsatisfiable, match=r"step q8 is cut off from q9 by the failure of q10$"):
        plan(SHOP, at="q9", order=["q8"], failed=["q5", "q10"])


def test_unsat_leaves_out_a_failure_that_has_a_way_round():
    with pytest.raises(Unsatisfiable) as raised:
        plan(layout_of("in a c d out", "in b c"), "in", ["out"], failed=["a", "in->a", "d"])
    assert raised.value.repairs == ("d",)


def test_the_total_layout_is_the_original_and_the_redundant_one():
    assert (len(SHOP.original), len(SHOP.original.edges), len(SHOP.redundant.edges)) == (19, 20, 14)
    assert {*SHOP.original.edges, *SHOP.redundant.edges} == set(SHOP.total.edges)


def test_an_unknown_station_gets_a_suggestion():
    with pytest.raises(LayoutError, match="did you mean 'q10'"):
        plan(SHOP, at="q1", order=["q8"], failed=["Q10"])
