"""Run the pallet loop through node-opcua and libmodbus, while cables are pulled and servers restart.

It needs root, for a network namespace of its own. It stops at the first move that is doubled or unsafe.
"""

from collections.abc import Iterator
from random import Random

import click

from tests.agents.gateways.direct.cables import run_isolated, why_impossible

SERVERS = ("node-opcua", "libmodbus")
LONGEST_FAULT = 14
MOMENTS, EXTRAS = ("cable", "cable before an id", "server"), ("station", "host")
"""After one moment in five, a station fails or the host is killed as well."""


def faults_for(moments: int, chance: Random) -> Iterator[str]:
    for _ in range(moments):
        yield chance.choice(MOMENTS)
        if chance.random() < 0.2:
            yield chance.choice(EXTRAS)


@click.command(help=__doc__)
@click.option(
    "--moments", type=click.IntRange(1), default=100, show_default=True, help="Of pulled cables and restarts."
)
@click.option("--seed", default=0, show_default=True)
@click.option("--server", "kinds", type=click.Choice(SERVERS), multiple=True, default=SERVERS)
def main(moments: int, seed: int, kinds: tuple[str, ...]) -> None:
    failed = False
    for kind in kinds:
        if reason := why_impossible(kind):
            raise click.ClickException(reason)
        counts = run_isolated(kind, seed, list(faults_for(moments, Random(seed))), 8, LONGEST_FAULT)
        faults, products = (
            ", ".join(f"{n} {name}" for name, n in sorted(counts[key].items()))
            for key in ("faults", "products")
        )
        click.echo(f"{kind}: faults: {faults}")
        click.echo(f"  {counts['moves']} moves, {counts['rejects']} rejects; products: {products}")
        click.echo(f"  lost: {counts['lost']}; doubled or unsafe: none")
        for product, reason in counts["alarms"].items():
            click.echo(f"  product {product} called for an operator, and went on without one: {reason}")
        failed |= bool(counts["lost"])
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
