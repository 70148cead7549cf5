"""How quickly `branchline check` starts, and what it costs to refuse a file that is past a limit.

Each figure is the CPU time of a whole process. With --beside, it is also given as a share of what
another checkout, such as that of an earlier release, takes for the same file.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import islice, permutations
from pathlib import Path
from typing import NamedTuple

import click

ROOT = Path(__file__).parent.parent
STATIONS, LINKS = 50_001, 200_001
LIBRARIES = "import click, pydantic, yaml\nclass Model(pydantic.BaseModel): name: str"
"""The least that any program pays which reads YAML into a pydantic model."""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost(checkout: Path, arguments: list[str], rounds: int, refusal: str = "") -> Cost:
    """Return the least cost of some rounds. The command must succeed, or else print the `refusal`."""
    costs = []
    for _ in range(rounds):
        with subprocess.Popen(
            [sys.executable, *arguments], cwd=checkout, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as process:
            said = process.stderr.read().decode()
            _, status, usage = os.wait4(process.pid, 0)
        if bool(status) != bool(refusal) or refusal not in said:
            raise click.ClickException(f"{' '.join(arguments)} ended with {status}: {said}")
        costs.append(Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024))
    return min(costs)


def names(count: int) -> list[str]:
    return [f"s{number}" for number in range(count)]


def links(count: int) -> Iterator[tuple[str, str]]:
    return islice(permutations(names(500), 2), count)


def as_yaml(stations: int, count: int) -> Iterator[str]:
    yield "stations:"
    yield from (f"  - {{id: {name}, duration: 5}}" for name in names(stations))
    yield "links:"
    yield from (f"  - {{from: {a}, to: {b}, duration: 2}}" for a, b in links(count))


def as_json(stations: int, count: int) -> Iterator[str]:
    listed = [{"from": a, "to": b, "duration": 2} for a, b in links(count)]
    yield json.dumps({"stations": [{"id": name} for name in names(stations)], "links": listed}, indent=1)


def as_csv(stations: int, count: int) -> Iterator[str]:
    yield "id,duration"
    yield from (f"{name},5" for name in names(stations))
    yield "from,to,duration"
    yield from (f"{a},{b},2" for a, b in links(count))


def as_graphml(stations: int, count: int) -> Iterator[str]:
    yield '<graphml><graph edgedefault="directed">'
    yield from (f'<node id="{name}"/>' for name in names(stations))
    yield from (f'<edge source="{a}" target="{b}"/>' for a, b in links(count))
    yield "</graph></graphml>"


def as_opentcs(stations: int, count: int) -> Iterator[str]:
    yield '<model version="6.0.0" name="hall">'
    yield from (f'<point name="{name}" positionX="{name[1:]}" positionY="0"/>' for name in names(stations))
    for a, b in links(count):
        yield f'<path name="{a}-{b}" sourcePoint="{a}" destinationPoint="{b}" length="9" maxVelocity="3"/>'
    yield "</model>"


def as_lif(stations: int, count: int) -> Iterator[str]:
    nodes = [{"nodeId": name, "nodePosition": {"x": int(name[1:]), "y": 0}} for name in names(stations)]
    edges = [{"edgeId": f"{a}-{b}", "startNodeId": a, "endNodeId": b} for a, b in links(count)]
    yield json.dumps({"layouts": [{"nodes": nodes, "edges": edges}]})


FORMATS: dict[str, tuple[str, Callable[[int, int], Iterator[str]]]] = {
    "layout.yaml": ("check", as_yaml),
    "layout.json": ("check", as_json),
    "tables.csv": ("import", as_csv),
    "tables.xlsx": ("import", as_csv),
    "plant.graphml": ("import", as_graphml),
    "opentcs.xml": ("import", as_opentcs),
    "lif.json": ("import", as_lif),
}


def write(path: Path, stations: int, count: int) -> None:
    lines = FORMATS[path.name][1](stations, count)
    if path.suffix != ".xlsx":
        path.write_text("\n".join(lines))
        return
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for line in lines:
        sheet.append([int(cell) if cell.isdecimal() else cell for cell in line.split(",")])
    book.save(path)


@click.command(help=__doc__)
@click.argument("formats", nargs=-1, type=click.Choice(list(FORMATS)))
@click.option("--beside", type=click.Path(exists=True, file_okay=False, path_type=Path), metavar="CHECKOUT")
def main(formats: tuple[str, ...], beside: Path | None) -> None:
    def report(title: str, arguments: list[str], rounds: int, refusal: str = "") -> None:
        own = cost(ROOT, ["-m", "branchline", *arguments], rounds, refusal)
        least = cost(ROOT, ["-c", LIBRARIES], 5).seconds
        line = f"{title}: {own.seconds:.2f} s, {own.seconds / least:.1f} bare starts, {own.megabytes:.0f} MB"
        if beside:
            other = cost(beside, ["-m", "branchline", *arguments], rounds, refusal)
            line += f"; {own.seconds / other.seconds:.2f} of the other's {other.seconds:.2f} s"
            line += f", {own.megabytes / other.megabytes:.2f} of its {other.megabytes:.0f} MB"
        click.echo(line)

    report("check on the paint shop", ["check", "configs/paint-shop.yaml"], 9)
    report("--help", ["--help"], 3)
    # A child starts with its parent's peak of memory, so another process writes the large files.
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as writer:
        for name in formats or FORMATS:
            for what, sizes in (
                (f"{LINKS:,} links", (500, LINKS)),
                (f"{STATIONS:,} stations", (STATIONS, 1)),
            ):
                writer.submit(write, path := Path(folder, name), *sizes).result()
                report(f"{name} with {what}", [FORMATS[name][0], str(path)], 1, "the limit of")


if __name__ == "__main__":
    main()
