"""A full plant in virtual time: `python -m benchmarks.scale [CROWDED_RUNS]`."""

import logging
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

from plant_sim.runs.virtual import run_virtual
from tests.agents.rig import Rig, layout_of
from tests.plant_sim.runs.plants import crowded, scenario_of, slow_paint_shop


def lot(count):
    return scenario_of([{"id": "lot", "start": "q1", "steps": ["q8"], "count": count}])


def seconds_per_move(orders):
    began = time.process_time()
    report = run_virtual(slow_paint_shop(), lot(orders))
    return (time.process_time() - began) / report.moves


def bytes_per_waiting_product(count=2000):
    rig = Rig(layout_of("in a b c d e f out", stations={"a": {"duration": 1e6}}), repeat_after=1e6)
    tracemalloc.start()
    for number in range(count):
        rig.order(f"p{number}")
    rig.run(5)
    assert len(rig.host.stations["a"].line.asks) == count - 1
    rig.heard.clear()
    used, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return used / count


def crowded_run_fails(seed):
    layout, scenario = crowded(seed)
    report = run_virtual(layout, scenario, seed)
    return not report.ok or report.delivered != len(scenario.products)


def concurrency(plants=30):
    """How much sooner crowded plants finish than with one product inside at a time."""
    together = alone = 0.0
    for layout, scenario in map(crowded, range(plants)):
        calm = scenario.model_copy(update={"random_failures": False})
        together += run_virtual(layout, calm).duration
        for product in calm.products:
            alone += run_virtual(layout, calm.model_copy(update={"products": (product,)})).duration
    return alone / together


if __name__ == "__main__":
    logging.disable()
    print(f"throughput: {run_virtual(slow_paint_shop(), lot(300)).throughput / 0.3:.1%} of three full lines")
    print(f"a waiting product: {bytes_per_waiting_product() / 1000:.1f} KB", flush=True)
    small, large = seconds_per_move(1000), seconds_per_move(10_000)
    print(
        f"a move: {small * 1e6:.0f} µs at 1,000 orders, {large * 1e6:.0f} µs at 10,000: {large / small:.2f}×",
        flush=True,
    )
    runs = int(sys.argv[1]) if sys.argv[1:] else 1000
    print(f"crowded: {concurrency():.2f}× the throughput of one product at a time")
    with ProcessPoolExecutor() as pool:
        failed = [seed for seed, fails in enumerate(pool.map(crowded_run_fails, range(runs))) if fails]
    print(f"crowded: {len(failed)} of {runs} runs failed {failed}")
    sys.exit(bool(failed))
