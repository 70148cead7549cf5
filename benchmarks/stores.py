"""Moves a second of one host on Mosquitto, with its state in SQLite and in PostgreSQL, in turn."""

import asyncio
import statistics
import tempfile
import time
from pathlib import Path

import click

from bus.mosquitto import MosquittoBroker
from plant_sim.faults.postgres import LocalPostgres
from plant_sim.faults.real_processes import parallel_lines, through, trial


async def moves_per_second(options: list[str], products: int) -> float:
    with MosquittoBroker() as broker, tempfile.TemporaryDirectory() as folder:
        async with trial(
            parallel_lines(20, 10), broker.url, Path(folder), 1, options, watch=False
        ) as running:
            running.cluster.start()
            await running.ready()
            start = time.perf_counter()
            running.bench.submit(through(products))
            await running.until(lambda: not running.ledger.unfinished(), "delivery", patience=600)
            return running.ledger.moves / (time.perf_counter() - start)


@click.command(help=__doc__)
@click.option("--rounds", type=click.IntRange(1), default=3, show_default=True)
@click.option("--products", type=click.IntRange(1), default=200, show_default=True)
def main(rounds: int, products: int) -> None:
    ratios = []
    with LocalPostgres() as postgres:
        for number in range(rounds):
            folder = asyncio.run(moves_per_second([], products))
            database = asyncio.run(
                moves_per_second(["--state", postgres.new_schema(f"round_{number}")], products)
            )
            ratios.append(database / folder)
            click.echo(f"SQLite {folder:.0f}, PostgreSQL {database:.0f} moves a second")
    click.echo(f"PostgreSQL reaches {statistics.median(ratios):.2f} of SQLite")


if __name__ == "__main__":
    main()
