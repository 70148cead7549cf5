import math

import pytest

from branchline import plan
from tests.agents.rig import Rig, layout_of

SHAKY = {"a": {"mtbf": 50}, "b": {"mtbf": 5000}, "c": {"mtbf": 5000}}


def test_it_pays_for_the_safer_line_only_when_stranding_is_dear():
    layout = layout_of("in a out", "in b c out", stations=SHAKY)
    cheap, safe = (
        plan(layout, "in", ["out"], policy="reliability", stranding_price=price) for price in (1, 1000)
    )
    assert (cheap.route[1], cheap.chance) == ("a", pytest.approx(math.exp(-2 / 50)))
    assert (safe.route[1], safe.chance) == ("b", pytest.approx(math.exp(-5 / 5000)))


def test_a_standby_way_round_counts_but_is_not_planned():
    stations = {"b": {"mtbf": 100}, "x": {"standby": True}}
    found = plan(layout_of("in a b out", "a x out", stations=stations), "in", ["out"], policy="reliability")
    assert (found.route, found.chance) == (
        ("in", "a", "b", "out"),
        pytest.approx(1 - math.exp(-0.02) * (1 - math.exp(-0.01))),
    )


def test_products_steer_away_from_a_degraded_station():
    rig = Rig(layout_of("in a out", "in b c out"), policy="reliability", stranding_price=10_000)
    rig.order("before")
    rig.run(10)
    rig.report("a", "degraded")
    rig.order("after")
    rig.run(10)
    assert [rig.status(id)["path"][1] for id in ("before", "after")] == ["a", "b"]
