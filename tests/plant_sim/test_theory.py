"""The simulator, through the real agents, against queueing and reliability theory.

A run that a test can afford is too short to meet a formula closely. So each is checked twice: tightly
against what theory says of the very draws that it made, and against the formula within three standard errors.
Times are in mean service times.
"""

import math
import random
from functools import cache
from statistics import fmean, stdev

import pytest

from plant_sim.runs.virtual import run_virtual
from tests.agents.rig import layout_of
from tests.plant_sim.runs.plants import crowded, scenario_of

STORE = {"duration": 0, "capacity": "unlimited"}
LOAD, CUSTOMERS = 0.5, 1500
SIGMA = math.sqrt(math.log(1 + 0.7**2))
# Each service has the mean 1: the scenario's words for it, its variance, and a draw made without Branchline.
SERVICES = {
    "M/M/1": ({"distribution": "exponential"}, 1, lambda rng: rng.expovariate(1)),
    "M/D/1": ({"distribution": "fixed"}, 0, lambda rng: 1),
    "M/G/1": (
        {"distribution": "lognormal", "cv": 0.7},
        0.7**2,
        lambda rng: rng.lognormvariate(-(SIGMA**2) / 2, SIGMA),
    ),
}
MACHINES = {"m1": {"mtbf": 10, "mttr": 10}, "m2": {"mtbf": 15, "mttr": 10}}
AVAILABILITY = {name: each["mtbf"] / (each["mtbf"] + each["mttr"]) for name, each in MACHINES.items()}
SHIFT = 1500


@cache
def single_server(queue):
    layout = layout_of("in m out", stations={"in": STORE, "out": STORE, "m": {"operations": ["work"]}})
    lot = {"id": "p", "start": "in", "steps": ["work", "out"], "count": CUSTOMERS}
    lot |= {"every": 1 / LOAD, "arrivals": "random"}
    return run_virtual(layout, scenario_of([lot], operation_times=[SERVICES[queue][0]]), seed=1)


def lindley(customers):
    """The waits in a first-come queue, from each customer's arrival and service time."""
    waits, free = [], 0
    for arrived, service in customers:
        waits.append(max(0, free - arrived))
        free = arrived + waits[-1] + service
    return waits


def standard_error(queue):
    """Of the mean wait of one run, from a hundred runs of the textbook's model."""
    rng, draw = random.Random(0), SERVICES[queue][2]

    def customers(now=0):
        for _ in range(CUSTOMERS):
            yield (now := now + rng.expovariate(LOAD)), draw(rng)

    return stdev(fmean(lindley(customers())) for _ in range(100))


@pytest.mark.parametrize("queue", SERVICES)
def test_the_wait_at_one_machine_is_pollaczek_and_khinchines(queue):
    report = single_server(queue)
    released = {product.id: product.released for product in report.products}
    work = [visit for visit in report.visits if visit.operations]
    waits = [visit.started - released[visit.product] for visit in work]
    draws = sorted((released[visit.product], visit.ended - visit.started) for visit in work)
    assert len(waits) == CUSTOMERS and waits == pytest.approx(lindley(draws), abs=1e-6)

    expected, tolerance = LOAD * (1 + SERVICES[queue][1]) / (2 * (1 - LOAD)), 3 * standard_error(queue)
    assert tolerance < expected / 2
    assert report.flow.lead_time.waiting == pytest.approx(expected, abs=tolerance)
    # Sums of gaps and of service times each have a relative error of at most 1 / √n.
    assert report.stations["m"].working == pytest.approx(LOAD, rel=3 * math.sqrt(2 / CUSTOMERS))


@pytest.mark.parametrize("plant", [*SERVICES, "crowded"])
def test_littles_law(plant):
    """It is exact for a run that starts and ends empty, whatever blocks or fails in between."""
    report = run_virtual(*crowded(3), seed=3) if plant == "crowded" else single_server(plant)
    flow, end = report.flow, max(product.finished for product in report.products)
    assert flow.delivered == len(report.products)
    present = (flow.work_in_progress + flow.queued) * report.measured / end
    assert present == pytest.approx(flow.throughput * flow.lead_time.mean, rel=1e-6)


def share_up(report, machines):
    """The share of the run in which all of these machines were up, by a hundred looks a service time."""
    up = [True] * (SHIFT * 100)
    for outage in (each for each in report.outages if each.name in machines):
        first, last = (round(time * 100) for time in (outage.start, outage.end or SHIFT))
        up[first:last] = [False] * (last - first)
    return fmean(up)


@pytest.mark.parametrize(
    ("way", "limiting"), [("in m1 m2 out", ["m1", "m2"]), ("in m1 buffer m2 out", ["m1"])]
)
def test_the_efficiency_of_two_unreliable_machines(way, limiting):
    """Without a buffer the line works while both machines do, and with an endless one while the worse does.

    That is for failures that depend on time, as the simulator's do. Buzacott's 1 / (1 + Σ mttr / mtbf) is for
    machines that fail only while they work.
    """
    efficiency = math.prod(AVAILABILITY[name] for name in limiting)
    stations = dict.fromkeys(way.split(), STORE)
    stations |= {name: each | {"operations": [f"at-{name}"]} for name, each in MACHINES.items()}
    lot = {"start": "in", "steps": ["at-m1", "at-m2", "out"], "policy": "cost"}
    # Orders come a little faster than the line works, so that it is never short of them.
    rate = 1.2 * efficiency
    lots = [
        lot | {"id": "stock", "count": 30},
        lot | {"id": "p", "count": int(rate * SHIFT), "every": 1 / rate},
    ]
    report = run_virtual(layout_of(way, stations=stations), scenario_of(lots, until=SHIFT), seed=1)

    # A machine can finish its part while the other is down, and the buffer ends with some stock.
    assert report.throughput == pytest.approx(share_up(report, limiting), abs=0.025)
    # The variance of a time average is at most 2 · p · (1 - p) · τ / T, for the longest correlation time τ.
    tau = max(1 / (1 / MACHINES[name]["mtbf"] + 1 / MACHINES[name]["mttr"]) for name in limiting)
    error = math.sqrt(2 * efficiency * (1 - efficiency) * tau / SHIFT)
    assert report.throughput == pytest.approx(efficiency, abs=3 * error)
