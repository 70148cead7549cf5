"""Times that vary: their moments, their independence of the policy, and what is refused."""

import math
from statistics import fmean, pstdev

import pytest

from branchline import InputError, load_scenario
from plant_sim.distributions import Distribution
from plant_sim.runs.virtual import run_virtual
from tests.agents.rig import layout_of
from tests.plant_sim.runs.plants import scenario_of

MILL = {"duration": 300, "operations": ["cut"]}
LOT = {"id": "p", "start": "in", "steps": ["cut", "out"], "count": 40}


def work_times(report):
    return {each.product: each.ended - each.started for each in report.visits if each.operations}


@pytest.mark.parametrize(
    ("keys", "mean", "deviation"),
    [
        ({"distribution": "fixed"}, 1, 0),
        ({"distribution": "uniform", "min": 0.5, "max": 2}, 1.25, 1.5 / math.sqrt(12)),
        ({"distribution": "triangular", "min": 0.5, "max": 3}, 1.5, math.sqrt(5.25 / 18)),
        ({"distribution": "triangular", "min": 2, "mode": 2, "max": 2}, 2, 0),
        ({"distribution": "exponential"}, 1, 1),
        ({"distribution": "lognormal", "cv": 0.4}, 1, 0.4),
    ],
)
def test_the_moments_are_the_textbook_ones(keys, mean, deviation):
    distribution = Distribution(**keys)
    factors = [distribution.factor((n + 0.5) / 5000) for n in range(5000)]
    assert (fmean(factors), pstdev(factors)) == pytest.approx((mean, deviation), abs=0.002)
    assert 0 <= distribution.factor(0) <= factors[0] and factors == sorted(factors)


def test_a_product_draws_the_same_on_whichever_machine_and_outlasts_the_timeout():
    layout = layout_of("in a out", "in b out", stations={"a": MILL, "b": MILL})
    times = [{"distribution": "exponential", "operations": ["cut"]}]
    spread, single, reseeded = (
        run_virtual(layout, scenario_of([LOT], operation_times=times, events=events), seed)
        for events, seed in (([], 0), ([{"at": 0, "fail": "a"}], 0), ([], 1))
    )
    assert {each.station for each in spread.visits} - {each.station for each in single.visits} == {"a"}
    assert work_times(spread) == pytest.approx(work_times(single)) != work_times(reseeded)
    assert max(work_times(spread).values()) > 3 * 300 + 60 and spread.delivered == single.delivered == 40
    assert all(each.ended - each.started == pytest.approx(1) for each in spread.visits if not each.operations)


@pytest.mark.parametrize(
    "chance", [{"variation": 0.5}, {"operation_times": [{"distribution": "exponential"}]}]
)
def test_a_plant_with_a_twin_and_a_gauge_more_meets_the_same_draws(chance):
    mill, gauge = MILL | {"rejects": 0.3}, {"rejects": 0.3, "mtbf": 2000, "mttr": 20}
    stations = {"a": mill, "b": mill, "gauge": gauge, "test": gauge | {"operations": ["test"]}}
    steps = [{"do": name, "verdicts": {"reject": [name]}, "tries": 20} for name in ("cut", "gauge", "test")]

    def run(chains, steps):
        scenario = scenario_of([LOT | {"steps": [*steps, "out"]}], **chance)
        report = run_virtual(layout_of(*chains, stations=stations), scenario, 3)
        assert report.delivered == 40
        tests = {each.product: len(each.operations) for each in report.visits if each.station == "test"}
        cuts = {each.product: each.ended - each.started for each in report.visits if "cut" in each.operations}
        return cuts, tests, [each.start for each in report.outages if each.name == "test"][:2]

    (times, tests, failures), larger = (
        run(["in a test out"], steps[::2]),
        run(["in a gauge test out", "in b gauge"], steps),
    )
    assert (tests, failures) == larger[1:] and len(failures) == 2 and max(tests.values()) > 1
    assert times == pytest.approx(larger[0])


def test_the_last_entry_that_fits_holds():
    layout = layout_of("in a out", stations={"a": MILL | {"mtbf": 900, "mttr": 50}})
    twice = {"distribution": "uniform", "min": 2, "max": 2}
    entries = [twice, {"distribution": "fixed", "stations": ["in"]}]
    report = run_virtual(layout, scenario_of([LOT], operation_times=entries, repair_times=entries))
    stays = {each.station: each.ended - each.started for each in report.visits if each.product == "p-1"}
    assert (stays["in"], stays["out"]) == pytest.approx((1, 2))
    assert {round(each.end - each.start, 6) for each in report.outages if each.end} == {100}


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("distribution: normal", "unknown value 'normal'"),
        ("distribution: uniform, min: 1", "uniform needs `min` and `max`"),
        ("distribution: uniform, min: 2, max: 1", "min 2 is above max 1"),
        ("distribution: exponential, cv: 1", "exponential takes no `cv`"),
        ("distribution: triangular, min: 40, max: 70", "all three are factors"),
        ("distribution: fixed, stations: [mil]", "unknown station 'mil'"),
        ("distribution: fixed, operations: [cutt]", "unknown operation 'cutt'"),
    ],
)
def test_bad_entries_name_their_line(tmp_path, entry, cause):
    file = tmp_path / "scenario.yaml"
    file.write_text(
        f"layout: {{stations: [{{id: mill, operations: [cut]}}]}}\noperation_times:\n  - {{{entry}}}\n"
    )
    with pytest.raises(InputError, match=f"scenario.yaml:3.*{cause}"):
        load_scenario(file)
