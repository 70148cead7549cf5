"""The policy and the dispatch rule `forecast` against the others: `python -m benchmarks.forecast [PART ...]`.

All runs go through the real agents in virtual time, and `forecast` has the same settings in all of them.
"""

import argparse
import gc
import json
import logging
import random
import time
from pathlib import Path
from statistics import fmean, geometric_mean, median, quantiles
from unittest.mock import patch

from agents.product.agent import ProductAgent
from agents.station.agent import StationAgent
from benchmarks.job_shops import FOLDER, faults_of, jobs_in
from branchline import Layout, Scenario, import_layout
from branchline.finishes import expected_finishes
from bus.messages import ProductStatus, StationHealth
from plant_sim.runs.virtual import run_virtual
from plant_sim.runs.virtual_time import VirtualClock
from pta_mpc.planner import Planner
from pta_mpc.query import finish
from tests.plant_sim.runs.plants import floors, job_shop, ladder, looking_ahead

FORECAST = "forecast", "forecast"
PLAIN_RULES = "fifo", "shortest", "most-work"
"""Without due dates and types, `due` and `setup` are `fifo`."""


def run(layout, scenario, setting, seed=0, **more):
    policy, dispatch = setting
    layout = Layout.model_validate(layout.model_dump() | {"dispatch": dispatch})
    report = run_virtual(layout, scenario.model_copy(update={"policy": policy}), seed, **more)
    assert report.delivered == len(report.products) and not report.objections
    return report


def makespan(report):
    return max(product.finished for product in report.products)


def shops_in(folder):
    for name, best in json.loads((folder / "best.json").read_text()).items():
        imported = import_layout(file := folder / f"{name}.fjs")
        yield name, best, file, imported.layout, Scenario(layout="", products=imported.products)


def shops(given):
    gaps = []
    for name, best, file, layout, scenario in shops_in(given.folder):
        began = time.process_time()
        report = run(layout, scenario, FORECAST)
        assert not faults_of(report.visits, jobs_in(file))
        gaps.append(makespan(report) / best - 1)
        print(
            f"{name}: {makespan(report):g} against {best}, {gaps[-1]:.1%},",
            f"{time.process_time() - began:.1f} s of CPU",
        )
    print(f"shops: mean gap {fmean(gaps):.1%}, and every schedule is valid")


def breakdowns(given):
    """A machine that some job needs fails after 20 to 50% of the best makespan, for 10 to 30% of it."""
    spans = {}
    for name, best, file, layout, scenario in shops_in(given.folder):
        machines = sorted({machine for job in jobs_in(file).values() for times in job for machine in times})
        for seed in range(given.breakdowns):
            rng = random.Random(f"{name} {seed}")
            machine, at, lasts = (
                rng.choice(machines),
                best * rng.uniform(0.2, 0.5),
                best * rng.uniform(0.1, 0.3),
            )

            def broken(told, machine=machine, at=at, lasts=lasts, scenario=scenario):
                events = [{"at": at, "fail": machine, "back_in": told}, {"at": at + lasts, "repair": machine}]
                return Scenario(layout="", products=scenario.products, events=events)

            trials = [(rule, None, ("pcm", rule)) for rule in PLAIN_RULES]
            for label, told, setting in [
                *trials,
                ("forecast", None, FORECAST),
                ("forecast with back_in", lasts, FORECAST),
            ]:
                spans.setdefault(label, []).append((makespan(run(layout, broken(told), setting)), best))
    for label, found in spans.items():
        over = fmean(span / best - 1 for span, best in found)
        print(
            f"breakdowns, {label}: mean makespan {fmean(span for span, _ in found):.1f},",
            f"{over:.1%} over the best without",
        )


def lead_times(plants, given, settings):
    """For each plant, the mean lead time under each setting. All meet the same orders and failures."""
    for layout, scenario in plants:
        seeds = range(given.seed, given.seed + given.runs)
        yield (
            layout.name,
            {each: fmean(run(layout, scenario, each, seed).lead_time for seed in seeds) for each in settings},
        )


def against_the_best(title, plants, given):
    others, ratios = [(policy, "fifo") for policy in ("cost", "pcm", "reliability")], []
    for name, times in lead_times(plants, given, [*others, FORECAST]):
        ratios.append(times[FORECAST] / min(times[each] for each in others))
        print(
            f"{name}: {ratios[-1]:.3f};",
            ", ".join(f"{policy} {time:.1f} s" for (policy, _), time in times.items()),
        )
    print(
        f"{title}: lead time {fmean(ratios):.3f} of the best other policy's on average,",
        f"at worst {max(ratios):.3f}",
    )


def repairs(given):
    against_the_best("repairs", [case[:2] for case in floors("repairs")], given)


def flow(given):
    for kind in ("loops", "buffers"):
        ratios = [
            makespan(run(layout, scenario, FORECAST)) / makespan(run(layout, scenario, ("pcm", "fifo")))
            for layout, scenario, _ in floors(kind)
        ]
        print(
            f"{kind}: {geometric_mean(ratios):.3f} of the default's makespan;",
            *(f"{each:.3f}" for each in ratios),
        )


def others(given):
    """Plants that `forecast` was not tuned on."""
    against_the_best("other lines", [ladder(seed) for seed in range(100, 106)], given)

    def last(report, scenario):
        return makespan(report)

    kinds = {
        "makespan": ({}, last),
        "makespan with set-ups": ({"setup": 15}, last),
        "makespan when stays vary by half": ({"variation": 0.5}, last),
        "mean lateness with due dates": ({"due": True}, mean_lateness),
        "lead time with a stream of orders": (
            {"every": 16, "jobs": 60},
            lambda report, scenario: report.lead_time,
        ),
    }
    settings = [*(("pcm", rule) for rule in (*PLAIN_RULES, "due", "setup")), ("forecast", "fifo"), FORECAST]
    for title, (fields, measure) in kinds.items():
        made = [job_shop(seed, **fields) for seed in range(4)]
        found = {each: fmean(measure(run(*shop, each), shop[1]) for shop in made) for each in settings}
        print(
            f"other shops, {title}:",
            ", ".join(f"{'/'.join(each)} {mean:.1f}" for each, mean in found.items()),
        )


def mean_lateness(report, scenario):
    due = {lot.id: lot.release + lot.due for lot in scenario.products}
    return fmean(max(0, each.finished - due[each.id]) for each in report.products)


def decisions(given):
    """CPU time of each decision, whole, while 100 to 110 products are in the plant."""
    plants = {
        "job shop": job_shop(0, jobs=100, machines=10, operations=10),
        "job shop that fails": job_shop(1, jobs=100, machines=10, operations=10, mtbf=500, mttr=40),
        "lines with buffers": ladder(0, length=12, capacity=4, count=110, every=0.01),
    }
    for title, (layout, scenario) in plants.items():
        took = []

        def timed(decide, agent, took=took):
            work, spent = decide(agent), 0.0
            crowd = len(agent._services.board._at) >= 100
            while work is not None:
                began = time.process_time()
                is_done = next(work, True)
                spent += time.process_time() - began
                if is_done:
                    break
                yield
            took += [spent] * (crowd and spent > 0.0005)

        gc.disable()
        with (
            patch.object(
                ProductAgent, "decide", lambda self, decide=ProductAgent.decide: timed(decide, self)
            ),
            patch.object(
                StationAgent, "decide", lambda self, decide=StationAgent.decide: timed(decide, self)
            ),
        ):
            run_virtual(*looking_ahead(layout, scenario.model_copy(update={"until": 150})))
        gc.enable()
        figures = median(took), quantiles(took, n=100)[-1], max(took)
        print(
            f"decisions, {title}: {len(took)} over 0.5 ms;",
            "median {:.1f}, 99% {:.1f}, longest {:.1f} ms".format(*(1000 * each for each in figures)),
        )


def errors_of(layout, scenario, setting, seed, looks=40):
    """How far the finishes shown at regular times were off, each with the time that was really left."""
    layout = Layout.model_validate(layout.model_dump() | {"dispatch": setting[1]})
    span, clock = makespan(run(layout, scenario, setting, seed)), VirtualClock()
    products, health, shown, planner = {}, {}, [], Planner(layout)

    def hear(message):
        if message.payload and message.topic.endswith("/health"):
            health[message.topic.split("/")[-2]] = StationHealth.decode(message.payload)
        elif message.payload and "/products/" in message.topic and message.topic.endswith("/status"):
            products[message.topic.split("/")[-2]] = ProductStatus.decode(message.payload)

    def look():
        finishes = finish(expected_finishes(planner, products.values(), health, clock.now()))
        shown.extend((id, clock.now(), end) for id, end in finishes.items())

    for count in range(looks):
        clock.call_at((count + 0.37) * span / looks, look, background=True)
    run(layout, scenario, setting, seed, listener=hear, clock=clock)
    return [(end - products[id].finished, products[id].finished - now) for id, now, end in shown]


def finishes(given):
    work = {
        "job shops": [case[3:] for case in shops_in(given.folder)],
        "repairs": [case[:2] for case in floors("repairs")],
        "loops": [case[:2] for case in floors("loops")],
        "buffers": [case[:2] for case in floors("buffers")],
    }
    for title, plants in work.items():
        for setting in (FORECAST, ("pcm", "fifo")):
            found = [each for plant in plants for each in errors_of(*plant, setting, given.seed)]
            shares, left = [abs(error) / left for error, left in found], sum(left for _, left in found)
            print(
                f"finishes, {title}, {setting[0]}:",
                f"off by {median(shares):.0%} of the time left in the median,",
                f"by {quantiles(shares, n=10)[-1]:.0%} at most in 9 of 10;",
                f"in all {sum(error for error, _ in found) / left:+.0%}",
            )


PARTS = {part.__name__: part for part in (shops, breakdowns, repairs, flow, others, decisions, finishes)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument(
        "--folder", type=Path, default=FOLDER, help="of job shops, as for benchmarks.job_shops"
    )
    parser.add_argument("--runs", type=int, default=20, help="of each plant that fails at random")
    parser.add_argument("--seed", type=int, default=0, help="of the first run")
    parser.add_argument("--breakdowns", type=int, default=3, help="for each job shop")
    given = parser.parse_args()
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    logging.disable()
    for name in given.parts or PARTS:
        PARTS[name](given)


if __name__ == "__main__":
    main()
