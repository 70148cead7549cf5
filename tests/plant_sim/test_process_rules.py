import pytest

from bus.messages import Command
from plant_sim.process_rules import ProcessRules
from tests.agents.rig import layout_of

OVEN = {"capacity": 3, "operations": ["bake", "dry"], "batch": {}}
MILL = {"capacity": 2, "operations": ["cut"], "setup": 5}
FILLED = ["in move p oven", "in move q oven"]


def last_breach(script):
    """Lines are `station action product target|operation|carrier [type]`, done unless it ends in `…`."""
    rules = ProcessRules(layout_of("in oven mill out", stations={"oven": OVEN, "mill": MILL}))
    for line in script:
        station, action, product, word, *type = line.removesuffix("…").split()
        fields = {"move": {"to": word}, "process": {"operations": [word]}}.get(action, {"carrier": word})
        command = Command(id=1, action=action, product=product, type=min(type, default=None), **fields)
        if breach := rules.breach(station, command):
            assert line is script[-1]
            return breach
        rules.begin(station, command)
        if not line.endswith("…"):
            rules.end(station, command, done=True)
    return None


@pytest.mark.parametrize(
    ("script", "breach"),
    [
        ([*FILLED, "oven process p bake…", "oven process q bake"], None),
        ([*FILLED, "oven process p bake…", "oven process q dry"], "the batch that is under way does bake"),
        (
            ["in move p oven", "in move q oven…", "oven process p bake"],
            "q is still on its way into the batch",
        ),
        ([*FILLED, "oven process p bake", "in move r oven"], "the batch with p has not left oven"),
        (["in move p oven", "oven process p bake", "oven move p out", "in move r oven"], None),
        (
            ["mill process p cut a…", "mill process q cut b"],
            "it cannot be set up for b while it works on p, of type a",
        ),
        (["mill process p cut a…", "mill process q cut a…", "mill process r cut"], None),
        (["mill process p cut a", "mill process q cut b"], None),
        (["in load p red", "in load q red"], "its carrier red still bears p"),
        (["in load p red", "in unload p red", "in load q red"], None),
    ],
)
def test_a_breach_is_named(script, breach):
    assert last_breach(script) == breach
