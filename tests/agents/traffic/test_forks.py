import pytest

from agents.traffic.forks import offers_a_choice
from tests.agents.rig import layout_of

CUT = {"operations": ["cut"]}


@pytest.mark.parametrize(
    ("chains", "stations", "choice"),
    [
        (["in a b out"], {}, False),
        (["in a b c a", "c out"], {}, False),
        (["in a b c a", "c out", "a m1 a", "b m2 b"], {}, False),
        (["in a b c a", "c out", "a m1 a", "b m2 b"], {"m1": CUT, "m2": CUT}, True),
        (["in a b c a", "c out", "a m b"], {}, True),
        (["in a b c b a in"], {}, False),
        (["a b c a c b a"], {}, True),
        (["in m1", "in m2"], {"m1": CUT, "m2": CUT}, True),
    ],
)
def test_a_choice_needs_two_ways_to_one_station_or_operation(chains, stations, choice):
    assert offers_a_choice(layout_of(*chains, stations=stations)) == choice
