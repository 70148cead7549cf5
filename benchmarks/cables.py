"""Run the pallet loop through node-opcua and libmodbus, while cables are pulled and servers restart.

It needs root, for a network namespace of its own. It stops at the first move that is doubled or unsafe.
"""

from random import Random

import click

from tests.agents.gateways.direct.cables import FAULTS, run_isolated, why_impossible

SERVERS = ("node-opcua", "libmodbus")
LONGEST_FAULT = 14


@click.command(help=__doc__)
@click.option(
    "--moments", type=click.IntRange(1), default=100, show_default=True, help="The number of faults."
)
@click.option("--seed", default=0, show_default=True)
@click.option("--server", "kinds", type=click.Choice(SERVERS), multiple=True, default=SERVERS)
def main(moments: int, seed: int, kinds: tuple[str, ...]) -> None:
    failed = False
    for kind in kinds:
        if reason := why_impossible(kind):
            raise click.ClickException(reason)
        counts = run_isolated(kind, seed, Random(seed).choices(FAULTS, k=moments), 8, LONGEST_FAULT)
        faults, products = (
            ", ".join(f"{n} {name}" for name, n in sorted(counts[key].items()))
            for key in ("faults", "products")
        )
        click.echo(f"{kind}: faults: {faults}")
        click.echo(f"  {counts['moves']} moves, {counts['rejects']} rejects; products: {products}")
        click.echo(f"  lost: {counts['lost']}; held for an operator: {counts['held']}")
        failed |= bool(counts["lost"])
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
