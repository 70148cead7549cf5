"""Run many seeds of the fault simulation. Replay one with `python -m plant_sim.fault_run SEED`."""

import time
from collections import Counter

import click

from plant_sim.faults.simulation import run_seed


@click.command(help=__doc__)
@click.option("--seeds", default=10_000, show_default=True, help="How many.")
@click.option("--first", default=0, show_default=True, help="The first seed.")
def main(seeds: int, first: int) -> None:
    totals: Counter[str] = Counter()
    failed = 0
    for seed in range(first, first + seeds):
        verdict = run_seed(seed)
        totals.update(verdict.faults, moves=verdict.moves, events=verdict.events)
        if verdict.failure:
            failed += 1
            click.echo(f"seed {seed}: {verdict.failure}")
    click.echo(f"{seeds - failed} of {seeds} seeds passed, in {time.process_time():.0f} s of CPU time")
    for name, count in totals.most_common():
        click.echo(f"{count:12,}  {name}")
    raise SystemExit(failed > 0)


if __name__ == "__main__":
    main()
