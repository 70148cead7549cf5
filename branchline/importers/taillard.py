"""Taillard's benchmark files, which give a shop's times and its machines as two blocks of numbers."""

import re
from collections.abc import Iterator

from pta_mpc.model.errors import InputError

Lines = list[tuple[str, str]]
"""Lines of text, each after its place."""

HEADING = re.compile(r"(nb|number) of jobs\W+(nb|number) of machines\W.*seed.*", re.IGNORECASE)
"""The line with which each shop in a file starts."""

_LABEL = re.compile(r"(times|processing times|machines)\s*:?", re.IGNORECASE)


def in_blocks(lines: Lines, jobs: int, machines: int) -> bool:
    """Return whether the lines under a shop's size are blocks, with or without their labels."""
    if any(_LABEL.fullmatch(line) for _, line in lines):
        return True
    every_machine = [{*range(first, first + machines)} for first in (0, 1)]
    return len(lines) == 2 * jobs and all(
        {int(word) if word.isdecimal() and len(word) < 9 else -1 for word in line.split()} in every_machine
        for _, line in lines[jobs:]
    )


def as_classic(where: str, lines: Lines, jobs: int, machines: int) -> tuple[Lines, bool]:
    """Return a line of pairs of machine and time for each job, and whether the shop is a flow shop."""
    blocks = _blocks(lines, jobs)
    if blocks.keys() == {"processing times", "machines"}:
        raise InputError(
            f"{where}: this is an open shop, whose operations may come in any order, and a recipe's cannot; "
            "to run them in the order given, change the label `processing times` to `Times`"
        )
    if blocks.keys() == {"processing times"}:
        # A flow shop has a line for each machine, and every job visits the machines in that order.
        by_job = zip(*_rows(where, blocks["processing times"], "times", machines, jobs), strict=True)
        paired = (" ".join(f"{n} {time}" for n, time in enumerate(times, 1)) for times in by_job)
        return [(f"{where}: job {n}", line) for n, line in enumerate(paired, 1)], True
    times, route = (_rows(where, blocks.get(key, []), key, jobs, machines) for key in ("times", "machines"))
    paired = (" ".join(map(" ".join, zip(*pair, strict=True))) for pair in zip(route, times, strict=True))
    return [(f"{where}: job {n}", line) for n, line in enumerate(paired, 1)], False


def _blocks(lines: Lines, jobs: int) -> dict[str, Lines]:
    if not any(_LABEL.fullmatch(line) for _, line in lines):
        return {"times": lines[:jobs], "machines": lines[jobs:]}
    blocks, label = dict[str, Lines](), "times"
    for where, line in lines:
        if found := _LABEL.fullmatch(line):
            label = found[1].lower()
        else:
            blocks.setdefault(label, []).append((where, line))
    return blocks


def _rows(where: str, block: Lines, what: str, count: int, length: int) -> Iterator[list[str]]:
    if len(block) != count:
        raise InputError(f"{where}: expected {count} lines of {what}, and {len(block)} follow")
    for place, line in block:
        if len(words := line.split()) != length:
            raise InputError(f"{place}: expected {length} {what}, and the line has {len(words)}")
        yield words
