import pytest

from bus.messages import Command, Result
from plant_sim.faults.ledger import Ledger, Violation
from plant_sim.faults.real_processes import parallel_lines, through

INSIDE = ["in load p0", "in move p0 a0-0"]


def play(script):
    """Each line is `station action product [target]`. It is done at once, unless it ends in `…`."""
    ledger = Ledger(parallel_lines(1, 1, duration=1))
    ledger.expect(through(2))
    for number, line in enumerate(script, 1):
        station, action, product, *target = line.removesuffix("…").split()
        ledger.commanded(station, Command(id=number, action=action, product=product, to=(*target, None)[0]))
        if not line.endswith("…"):
            ledger.answered(station, Result(id=number, outcome="done"))
    return ledger


def test_a_proper_run_passes():
    ledger = play([*INSIDE, "a0-0 process p0", "a0-0 move p0 out", "out unload p0"])
    assert (ledger.unfinished(), ledger.moves, ledger.items["p0"].path) == (["p1"], 2, ["in", "a0-0", "out"])


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (["in load p9"], "nobody ordered it"),
        (["out load p0"], "not its start"),
        (["in load p0", "in load p0"], "loaded before"),
        (["in load p0…", "in move p0 a0-0"], "still open"),
        (["in load p0", "in move p0 out"], "no such link"),
        ([*INSIDE, "in move p0 a0-0"], "it is at a0-0"),
        ([*INSIDE, "a0-0 move p0 out"], "stay is not over"),
        ([*INSIDE, "a0-0 process p0", "a0-0 process p0"], "done before"),
        ([*INSIDE, "a0-0 unload p0"], "steps are not done"),
        (["in load p0", "in move p0 a0-0…", "in load p1", "in move p1 a0-0"], "a0-0 is full with p0"),
    ],
)
def test_each_broken_promise_is_named(script, cause):
    with pytest.raises(Violation, match=cause):
        play(script)
