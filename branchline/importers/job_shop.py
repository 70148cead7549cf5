"""The field's job-shop benchmark files: flexible (`.fjs`), classic, and Taillard's."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from branchline.files.conform import validate_at
from branchline.files.text import StrPath
from branchline.importers.draft import Draft
from branchline.importers.taillard import HEADING, Lines, as_classic, in_blocks
from branchline.review import abridged
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import MAX_RECIPES
from pta_mpc.model.steps import MAX_STEPS, MAX_TIMES, Recipe

BUFFER, EXIT = "buffer", "out"
MAX_MACHINES = MAX_TIMES
MAX_PREFACE = 500
"""The lines among which the numbers of jobs and machines are looked for, to tell the format."""

_NO_HEADER = "a job-shop file starts with the numbers of jobs and machines"
_HEADER = re.compile(r"[0-9]+\s+[0-9]+(\s+[0-9]+([.,][0-9]*)?)?")
_INSTANCE = re.compile(r"instance\s+(\S+)", re.IGNORECASE)
_WHOLE = re.compile(r"[0-9]{1,9}(\.0*)?")
_TIME = re.compile(r"[0-9]{1,9}(\.[0-9]*)?")

Job = list[dict[int, float]]
"""For each operation, its time by machine."""


def is_job_shop(text: str, path: StrPath) -> bool:
    if (suffix := Path(path).suffix.lower()) in (".fjs", ".jss", ".csv", ".tsv"):
        return suffix in (".fjs", ".jss")
    # In a table of numbered stations, tabs come first: in its headings, or as a chart's empty corner.
    for line in islice(text.splitlines(), MAX_PREFACE):
        content = line.partition("#")[0]
        if HEADING.fullmatch(content.strip()[:200]):
            return True
        if _HEADER.fullmatch(content.strip()):
            return not content.startswith("\t")
        if "\t" in content.strip():
            break
    return False


def read_job_shop(text: str, path: StrPath, draft: Draft) -> None:
    (where, header), *lines = _chosen(_instances(text, path), path, draft.options.instance)
    words = iter(header.split())
    count = _whole(words, where, "the number of jobs", 1, MAX_RECIPES)
    machines = _whole(words, where, "the number of machines", 1, MAX_MACHINES)
    if in_blocks(lines, count, machines):
        lines, is_flow_shop = as_classic(where, lines, count, machines)
        flexible, draft.format = False, f"Taillard {'flow' if is_flow_shop else 'job'} shop"
        if is_flow_shop:
            draft.assume("jobs may overtake each other; the file's bounds are for one order on all machines")
    elif len(lines) == count:
        flexible = len(header.split()) == 3 or Path(path).suffix.lower() == ".fjs"
        flexible = flexible or _looks_flexible(lines, machines)
        draft.format = f"{'flexible' if flexible else 'classic'} job shop"
    else:
        raise InputError(f"{where}: {count} jobs are announced, each on one line, and {len(lines)} follow")
    jobs = {place: _job(line, place, machines, flexible) for place, line in lines}
    first = _first_machine(jobs, machines)

    free = {"price": 0, "duration": 0}
    for name in (BUFFER, EXIT):
        draft.add_station(where, {"id": name, "capacity": "unlimited", **free})
    for name in (f"m{number}" for number in range(first, first + machines)):
        draft.add_station(where, {"id": name, "through": False, **free})
        draft.add_link(where, BUFFER, name, {})
        draft.add_link(where, name, BUFFER, {})
    draft.add_link(where, BUFFER, EXIT, {})
    for number, (place, job) in enumerate(jobs.items(), 1):
        draft.recipes[name := f"job-{number}"] = _recipe(job, place)
        draft.products.append({"id": name, "start": BUFFER, "recipe": name})
    draft.add_setting(where, "dispatch", "most-work")
    draft.found = {"jobs": count, "machines": machines, "operations": sum(map(len, jobs.values()))}
    draft.assume(f"machines count from {first}, and times are seconds")
    draft.assume("jobs wait in one unlimited buffer, moves take no time, and `dispatch` is most-work")


def _lines(text: str, path: StrPath) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(text.splitlines(), 1):
        if content := line.partition("#")[0].strip():
            yield f"{path}:{number}", content


def _instances(text: str, path: StrPath) -> dict[str, Lines]:
    """By name. The OR-Library describes each in words, and ends it with a row of plus signs."""
    found, name, lines = dict[str, Lines](), "", Lines()
    has_seeds = False
    for where, line in _lines(text, path):
        if named := _INSTANCE.fullmatch(line):
            name, lines = named[1], []
        elif line.startswith("++"):
            lines = []
        elif HEADING.fullmatch(line[:200]):
            lines, has_seeds = [], True
        elif lines:
            lines.append((where, line))
        elif has_seeds or _HEADER.fullmatch(line):
            if (name := name or str(len(found) + 1)) in found:
                raise InputError(f"{where}: there is an instance {name!r} already")
            found[name] = lines = [(where, line)]
            name, has_seeds = "", False
        elif all(map(_TIME.fullmatch, line.split())):
            raise InputError(f"{where}: {_NO_HEADER}")
    return found


def _chosen(instances: dict[str, Lines], path: StrPath, name: str | None) -> Lines:
    if not instances:
        raise InputError(f"{path}: {_NO_HEADER}")
    if name is None and len(instances) == 1:
        (name,) = instances
    if name is None or name not in instances:
        cause = "it has several instances" if name is None else f"it has no instance {name!r}"
        raise InputError(f"{path}: {cause}; give --instance with one of {abridged(list(instances))}")
    return instances[name]


def _looks_flexible(lines: Lines, machines: int) -> bool:
    """Most lines decide, so that a mistake in one is explained in the terms of the right format."""

    def readable(flexible: bool) -> int:
        count = 0
        for where, line in islice(lines, 20):
            with suppress(InputError):
                count += bool(_job(line, where, machines, flexible))
        return count

    return readable(True) > readable(False)


def _job(line: str, where: str, machines: int, flexible: bool) -> Job:
    words, job = iter(line.split()), []
    pairs = (len(line.split()) + 1) // 2
    count = _whole(words, where, "the number of operations", 1, MAX_STEPS) if flexible else pairs
    for number in range(1, count + 1):
        place, times = f"{where}: operation {number}", dict[int, float]()
        for _ in range(_whole(words, place, "the number of machines", 1, machines) if flexible else 1):
            if (machine := _whole(words, place, "a machine", 0, machines)) in times:
                raise InputError(f"{place}: machine {machine} is listed twice")
            times[machine] = _number(words, place, f"the time on machine {machine}", _TIME)
        job.append(times)
    if next(words, None):
        raise InputError(f"{where}: the line goes on after its {count} operations")
    return job


def _number(words: Iterator[str], where: str, what: str, form: re.Pattern[str]) -> float:
    if not form.fullmatch(word := next(words, "")):
        raise InputError(
            f"{where}: expected {what}, not {repr(word[:40]) if word else 'the end of the line'}"
        )
    return float(word)


def _whole(words: Iterator[str], where: str, what: str, least: int, most: int) -> int:
    if not least <= (value := int(_number(words, where, what, _WHOLE))) <= most:
        raise InputError(f"{where}: {what} must be from {least} to {most:,}, not {value}")
    return value


def _first_machine(jobs: dict[str, Job], machines: int) -> int:
    zero, last = (
        next((where for where, job in jobs.items() if any(machine in times for times in job)), None)
        for machine in (0, machines)
    )
    if zero and last:
        raise InputError(
            f"{last}: there are {machines} machines, but this names {machines} and {zero} names 0"
        )
    return 0 if zero else 1


def _recipe(job: Job, where: str) -> Recipe:
    steps: list[object] = []
    for index, times in enumerate(job):
        # Otherwise a machine that can do two operations in a row would do both, in one visit.
        if index and not times.keys().isdisjoint(job[index - 1]):
            steps.append(BUFFER)
        steps.append({"do": f"op-{index + 1}", "times": {f"m{each}": time for each, time in times.items()}})
    if len(steps) >= MAX_STEPS:
        raise InputError(f"{where}: the job takes {len(steps) + 1} steps, and the limit is {MAX_STEPS}")
    return validate_at(where, Recipe, {"steps": [*steps, EXIT]})
