"""How well full plants flow, in virtual time: `python -m benchmarks.flow`."""

import logging
import random
import time
from statistics import geometric_mean

from plant_sim.runs.virtual import run_virtual
from tests.agents.rig import layout_of
from tests.plant_sim.runs.plants import floors, scenario_of, situation, slow_paint_shop


def makespan(layout, scenario):
    report = run_virtual(layout, scenario)
    assert report.delivered == len(report.products) and not report.objections
    return max(product.finished for product in report.products)


def against_yardstick(kind):
    ratios = [makespan(layout, scenario) / case["makespan"] for layout, scenario, case in floors(kind)]
    print(f"{kind}: {geometric_mean(ratios):.3f}× in geometric mean;", *(f"{each:.2f}" for each in ratios))


def flooded_mills():
    layout, flood = situation("flooded-mills")
    # Each mill takes 60 s, and 8 s more for one product to clear the loop and the next to come.
    most = 3 * 3600 / 68
    for every in (30, 25, 20, 10, 0):
        scenario = flood.model_copy(
            update={"products": (flood.products[0].model_copy(update={"every": every}),)}
        )
        hourly = 120 * 3600 / makespan(layout, scenario)
        print(
            f"flooded-mills, an order every {every} s: {hourly:.0f} an hour, {hourly / most:.0%} of the mills"
        )


def parallel_lines():
    lot = scenario_of([{"id": "lot", "start": "q1", "steps": ["q8"], "count": 300}])
    print(f"the paint shop: {run_virtual(slow_paint_shop(), lot).throughput / 0.3:.1%} of three full lines")


def situations():
    for name in ("machine-as-passing-lane", "five-loops"):
        with_price, without = (makespan(*situation(name, waiting_price=price)) for price in (None, 0))
        print(f"{name}: {with_price:.0f} s, and {without:.0f} s with waiting_price 0")
    for name in ("standing-in-the-way", "empty-parallel-track", "blocked-on-a-junction"):
        print(f"{name}: {'; '.join(run_virtual(*situation(name)).unmet) or 'as expected'}")


def cpu_a_move(layout, scenario):
    began = time.process_time()
    report = run_virtual(layout, scenario)
    assert report.delivered == len(report.products)
    return (time.process_time() - began) / report.moves


def full_zone(places=110, products=130):
    """More than 100 products are on the loop at once, and most go round twice. Each is the best of 3."""
    names, rng = [f"r{n}" for n in range(places)], random.Random(1)
    line = layout_of(" ".join(["in", *names, "out"]))
    ring = " ".join(["in", *names, "out"]), f"{names[-1]} {names[0]}"
    bypasses = (f"{names[n]} by{n} {names[n + 2]}" for n in range(5, places - 2, 25))
    loops = {"a full loop": layout_of(*ring), "one with bypasses": layout_of(*ring, *bypasses)}
    lot = [{"id": "lot", "start": "in", "steps": ["out"], "count": products}]
    orders = [
        {"id": f"p{n}", "start": "in", "steps": [*rng.sample(names, 2), "out"]} for n in range(products)
    ]
    for variation in (0, 0.3):
        rounds = [
            [
                cpu_a_move(line, scenario_of(lot, variation=variation)),
                *(cpu_a_move(loop, scenario_of(orders, variation=variation)) for loop in loops.values()),
            ]
            for _ in range(3)
        ]
        plain, *fulls = map(min, zip(*rounds, strict=True))
        for name, full in zip(loops, fulls, strict=True):
            print(f"a move on {name}, variation {variation}: {full / plain:.2f}× the CPU on a plain line")


if __name__ == "__main__":
    logging.disable()
    against_yardstick("loops")
    against_yardstick("buffers")
    flooded_mills()
    parallel_lines()
    situations()
    full_zone()
