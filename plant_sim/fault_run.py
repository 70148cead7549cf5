"""`python -m plant_sim.fault_run SEED`."""

import click

from plant_sim.faults.simulation import run_seed


@click.command()
@click.argument("seed", type=int)
def replay(seed: int) -> None:
    """Run one seed of the fault simulation and print its timeline."""
    verdict = run_seed(seed)
    for time, text in verdict.timeline:
        click.echo(f"{time:8.3f}  {text}")
    click.echo(f"{verdict.events} events: {verdict.failure or 'passed'}")
    raise SystemExit(verdict.failure is not None)


if __name__ == "__main__":
    replay()
