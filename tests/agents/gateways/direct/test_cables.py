"""A short run of what benchmarks/cables.py does at length."""

import pytest

from tests.agents.gateways.direct.cables import run_isolated, why_impossible
from tests.agents.gateways.direct.remote import require


@pytest.mark.parametrize(("kind", "restart"), [("node-opcua", "host"), ("libmodbus", "server")])
def test_the_pallet_loop_loses_and_doubles_no_move_and_makes_none_that_was_given_up(kind, restart):
    require(kind)
    if reason := why_impossible(kind):
        pytest.skip(reason)
    counts = run_isolated(kind, 0, ["cable before an id", restart], orders=1, longest=0.2)
    assert counts["lost"] == 0 and counts["moves"] >= 9
