"""Flexible job shops through the real agents: `python -m benchmarks.job_shops [FOLDER]`.

FOLDER holds `.fjs` files, with machines counted from 1, and their best known makespans in `best.json`.
"""

import argparse
import json
import sys
import time
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from statistics import fmean

from branchline import Layout, Scenario, import_layout, simulate
from tests.paths import SHARED

FOLDER = SHARED / "plants/job-shops"
SLACK = 1e-6


def jobs_in(file):
    """Each job's operations, as times by machine. It reads on its own, so that it checks the importer too."""
    jobs = {}
    for number, line in enumerate(filter(str.strip, file.read_text().splitlines()[1:]), 1):
        words = map(int, line.split())
        jobs[f"job-{number}"] = [
            {f"m{next(words)}": next(words) for _ in range(next(words))} for _ in range(next(words))
        ]
    return jobs


def schedule(file, dispatch="most-work", policy="cost"):
    imported = import_layout(file)
    layout = Layout.model_validate(imported.layout.model_dump() | {"dispatch": dispatch})
    return simulate(Scenario(layout=layout, products=imported.products), policy=policy)


def faults_of(visits, jobs):
    """What makes these visits no schedule of these jobs."""
    by_job, by_machine, faults = defaultdict(list), defaultdict(list), []
    for visit in visits:
        if visit.operations:
            by_job[visit.product].append(visit)
            by_machine[visit.station].append(visit)
    for job, operations in jobs.items():
        if len(done := by_job[job]) != len(operations):
            faults.append(f"{job} has {len(done)} of its {len(operations)} operations")
        for visit, times in zip(done, operations, strict=False):
            if abs((took := visit.ended - visit.started) - times.get(visit.station, -1)) > SLACK:
                faults.append(f"{job} takes {took:g} on {visit.station}, and may take {times}")
        faults += (
            f"{job} begins before {a.ended:g}, when its last operation ends"
            for a, b in pairwise(done)
            if b.started < a.ended - SLACK
        )
    for machine, done in by_machine.items():
        faults += (
            f"{machine} works on {a.product} and {b.product} at once"
            for a, b in pairwise(sorted(done, key=lambda each: (each.started, each.ended)))
            if b.started < a.ended - SLACK
        )
    return faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    parser.add_argument("--dispatch", default="most-work")
    parser.add_argument("--policy", default="cost")
    parser.add_argument("--only", nargs="+", metavar="NAME")
    given = parser.parse_args()
    best, gaps, faulty = json.loads((given.folder / "best.json").read_text()), [], False
    print(f"dispatch {given.dispatch}, policy {given.policy}\nshop    best  makespan     gap     CPU")
    for name in given.only or best:
        file, began = given.folder / f"{name}.fjs", time.process_time()
        report = schedule(file, given.dispatch, given.policy)
        seconds, faults = time.process_time() - began, faults_of(report.visits, jobs_in(file))
        faults += report.objections + [
            f"{p.id} is {p.status}" for p in report.products if p.status != "delivered"
        ]
        gaps.append(report.duration / best[name] - 1)
        print(
            f"{name:6}{best[name]:6}{report.duration:10g}{gaps[-1]:8.1%}{seconds:6.1f} s",
            *faults[:3],
            sep="  ",
        )
        faulty |= bool(faults)
    print(
        f"mean gap {fmean(gaps):.1%}; "
        + ("SOME SCHEDULES ARE NOT VALID" if faulty else "every schedule is valid")
    )
    sys.exit(faulty)


if __name__ == "__main__":
    main()
