"""Real takeovers under load, by `kill -9` and SIGSTOP in turn.

The equipment judges what was lost or done twice.
"""

import asyncio
import statistics
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from random import Random

import click

from agents.host.supervisor import DEFAULT_LEASE
from bus.mosquitto import MosquittoBroker
from plant_sim.faults.postgres import LocalPostgres
from plant_sim.faults.takeovers import pair, take_over

TARGET = 10


async def measure(takeovers: int, plants: int, lease: float, seed: int, postgres: LocalPostgres) -> bool:
    numbers, seconds, totals = iter(range(takeovers)), defaultdict(list), Counter()

    async def plant(index: int) -> None:
        database = postgres.new_schema(f"plant_{index}")
        with MosquittoBroker() as broker, tempfile.TemporaryDirectory() as folder:
            async with pair(broker.url, database, lease, Path(folder)) as running:
                for number in numbers:
                    blow = ("kill", "freeze")[number % 2]
                    seconds[blow].append(await take_over(running, blow, Random(f"{seed} {number}")))
                await running.delivered()
                ledger = running.ledger
                totals.update(products=len(ledger.items), moves=ledger.moves, repeats=ledger.repeats)
                totals.update(lost=len(ledger.unfinished()), unsafe=len(running.violations))

    async with asyncio.TaskGroup() as group:
        for index in range(min(plants, takeovers)):
            group.create_task(plant(index))
    for blow, times in sorted(seconds.items()):
        median = statistics.median(times)
        click.echo(
            f"{blow}: {len(times)} takeovers; the next move after {median:.2f} s, at most {max(times):.2f} s"
        )
    click.echo("{products} products, {moves} moves, {repeats} repeated commands".format_map(totals))
    click.echo("lost: {lost}; doubled or unsafe: {unsafe}".format_map(totals))
    return max(map(max, seconds.values())) <= TARGET


@click.command(help=__doc__)
@click.option("--takeovers", type=click.IntRange(1), default=100, show_default=True)
@click.option("--plants", type=click.IntRange(1), default=3, show_default=True, help="Run side by side.")
@click.option("--lease", default=DEFAULT_LEASE, show_default=True, help="A frozen host costs this wait.")
@click.option("--seed", default=0, show_default=True)
def main(takeovers: int, plants: int, lease: float, seed: int) -> None:
    with LocalPostgres() as postgres:
        if not asyncio.run(measure(takeovers, plants, lease, seed, postgres)):
            raise click.ClickException(f"a takeover took more than {TARGET} s")


if __name__ == "__main__":
    main()
