"""`kill -9` hosts and Mosquitto at random under load. The equipment judges what was lost or done twice."""

import asyncio
import tempfile
from pathlib import Path

import click

from bus.mosquitto import MosquittoBroker
from plant_sim.faults.real_processes import kill_at_random, parallel_lines, trial


async def measure(kills: int, seed: int, broker: MosquittoBroker, folder: Path) -> None:
    async with trial(parallel_lines(4, 4, duration=0.02), broker.url, folder, shards=2) as running:
        running.cluster.start()
        killed = await kill_at_random(running, broker, kills, seed)
        ledger = running.ledger
        click.echo("kills: " + ", ".join(f"{name} {count}" for name, count in sorted(killed.items())))
        click.echo(f"{len(ledger.items)} products, {ledger.moves} moves, {ledger.repeats} repeated commands")
        click.echo(f"lost: {len(ledger.unfinished())}; doubled or unsafe: {len(running.violations)}")


@click.command(help=__doc__)
@click.option("--kills", default=100, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(kills: int, seed: int) -> None:
    with MosquittoBroker() as broker, tempfile.TemporaryDirectory() as folder:
        asyncio.run(measure(kills, seed, broker, Path(folder)))


if __name__ == "__main__":
    main()
