"""No deadlock and no starvation, on more floors than the tests take: `python -m benchmarks.crowds`."""

import logging
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import click

from plant_sim.runs.virtual import run_virtual
from tests.agents.traffic.test_interleavings import explore, random_floor
from tests.plant_sim.runs.plants import crowded, crowded_with_process, crowded_with_rules, loop_with_rework


def delivers(plant, seed):
    layout, scenario = plant(seed)
    report = run_virtual(layout, scenario, seed)
    return report.ok and all(each.status in ("delivered", "scrapped") for each in report.products)


def states(seed):
    return explore(*random_floor(seed, products=3, moves=3), upsets=1)


@click.command(help=__doc__)
@click.option("--seeds", default=1000, show_default=True, help="Of each kind of crowded plant.")
@click.option("--floors", default=20, show_default=True, help="On which every interleaving is tried.")
def main(seeds, floors):
    failures = 0
    with ProcessPoolExecutor(initializer=logging.disable) as pool:
        for plant in (crowded, crowded_with_rules, crowded_with_process, loop_with_rework):
            # A loop with rework takes five times as long as the others.
            runs = seeds // 5 if plant is loop_with_rework else seeds
            outcomes = pool.map(partial(delivers, plant), range(runs), chunksize=10)
            failed = [seed for seed, ok in enumerate(outcomes) if not ok]
            failures += len(failed)
            click.echo(f"{plant.__name__}: {len(failed)} of {runs} runs failed {failed}")
        click.echo(f"{sum(pool.map(states, range(floors))):,} states of {floors} floors, all safe and live")
    raise SystemExit(failures > 0)


if __name__ == "__main__":
    main()
