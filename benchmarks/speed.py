"""What virtual time costs in CPU time, and what a waiting product costs a host."""

import gc
import logging
import math
import time
import tracemalloc

import click
import simpy

from branchline import load_scenario
from branchline.examples import CONFIGS
from plant_sim.runs.virtual import run_virtual
from tests.agents.rig import Rig, layout_of
from tests.plant_sim.runs.plants import scenario_of

STATIONS, PRODUCTS = 10, 1500


def timed(action, *arguments):
    gc.collect()
    began = time.process_time()
    result = action(*arguments)
    return time.process_time() - began, result


def line_in_simpy(products=PRODUCTS):
    """The makespan. A product keeps its station until it has the next."""
    world = simpy.Environment()
    stations = [simpy.Resource(world) for _ in range(STATIONS)]

    def product():
        held = None
        for station in stations:
            request = station.request()
            yield request
            if held:
                held.resource.release(held)
            held = request
            yield world.timeout(1)
        held.resource.release(held)

    for _ in range(products):
        world.process(product())
    world.run()
    return world.now


def line(products=PRODUCTS):
    names = [f"s{number}" for number in range(STATIONS)]
    layout = layout_of(" ".join(names), stations={name: {"duration": 1} for name in names})
    lot = {"id": "p", "start": names[0], "steps": names[-1:], "count": products}
    return run_virtual(layout, scenario_of([lot]))


def against_simpy():
    theirs = ours = math.inf
    for _ in range(3):
        seconds, makespan = min(timed(line_in_simpy) for _ in range(3))
        theirs = min(theirs, seconds)
        seconds, report = timed(line)
        ours = min(ours, seconds)
        assert report.delivered == PRODUCTS and report.duration == makespan
    each = ours / report.moves * 1e6
    print(f"a line: {ours / theirs:.1f}× the CPU of SimPy (target: 25); {each:.0f} µs a move")


def job_shop(products):
    """The shift's mix, at its rates."""
    scenario, layout = load_scenario(CONFIGS / "job-shop-shift.yaml")
    share = products / sum(lot.count for lot in scenario.products)
    lots = tuple(lot.model_copy(update={"count": round(lot.count * share)}) for lot in scenario.products)
    report = run_virtual(layout, scenario.model_copy(update={"products": lots}))
    assert report.delivered == products
    return report


def growth():
    (small, few), (large, many) = timed(job_shop, 300), timed(job_shop, 3000)
    small = (small + timed(job_shop, 300)[0]) / 2
    print(
        f"the job shop: 3,000 products take {large / small:.1f}× the CPU of 300 (target: 11), "
        f"for {many.moves / few.moves:.1f}× the moves; {large / many.moves * 1e6:.0f} µs a move"
    )


def memory(count=2000):
    """With the copy of its status that the bus in memory retains."""
    rig = Rig(layout_of("in a b c d e f out", stations={"a": {"duration": 1e6}}), repeat_after=1e6)
    tracemalloc.start()
    for number in range(count):
        rig.order(f"p{number}")
    rig.run(5)
    assert len(rig.host.stations["a"].line.asks) == count - 1
    rig.heard.clear()
    with_log, _ = tracemalloc.get_traced_memory()
    rig.commands.clear()
    rig.results.clear()
    used, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(
        f"a waiting product: {used / count / 1000:.1f} KB (target: 5); "
        f"{with_log / count / 1000:.1f} KB with the test equipment's log of its commands"
    )


def pause(count=10_000):
    """That of a full garbage collection, as in `branchline run`, which leaves out what start-up has made."""
    rig = Rig(layout_of("in a out", stations={"a": {"duration": 1e6}}), repeat_after=1e6)
    gc.freeze()
    for number in range(count):
        rig.order(f"p{number}")
    rig.run(5)
    for log in (rig.heard, rig.commands, rig.results):
        log.clear()
    seconds, _ = timed(gc.collect)
    gc.unfreeze()
    print(f"a full garbage collection with {count:,} waiting products: {seconds * 1000:.0f} ms")


FIGURES = {"simpy": against_simpy, "growth": growth, "memory": memory, "pause": pause}


@click.command(help=__doc__)
@click.argument("figures", nargs=-1, type=click.Choice(list(FIGURES)))
def main(figures):
    logging.disable()
    for name in figures or FIGURES:
        FIGURES[name]()


if __name__ == "__main__":
    main()
