"""The policy `reliability` beside the others: `python -m benchmarks.reliability`."""

import json
import random
from functools import partial
from statistics import fmean, median

from benchmarks.planning import mesh, seconds
from branchline import Layout, compare, plan
from branchline.studies.comparing import all_cores
from plant_sim.scenario import Scenario
from pta_mpc.planner import Planner
from pta_mpc.policies.reliability.stranding import exact_stranding
from pta_mpc.query import Query
from tests.paths import CASES
from tests.pta_mpc.generate import unreliable_plant

POLICIES = ("cost", "pcm", "centrality", "reliability")
RUNS = 400


def speed(rng):
    plant = mesh(16, 50, rng).model_dump()
    for station in plant["stations"][2:]:
        station["mtbf"] = rng.choice([2e3, 1e4, 1e5])
    times, size = {}, len(plant["stations"])
    for policy in ("pcm", "reliability"):
        layouts = [Layout.model_validate(plant) for _ in range(5)]
        first = [seconds(partial(plan, layout, "in", ["out"], policy=policy)) for layout in layouts]
        ask = partial(plan, layouts[-1], "in", ["out"], policy=policy)
        later = [seconds(partial(ask, failed=[name])) for name in ask().route[1:-1]]
        times[policy] = median(first), median(later)
    for name, pcm, own in zip(("first plan", "after a new failure"), *times.values(), strict=True):
        print(f"{size} stations, {name}: pcm {pcm * 1000:.1f} ms, reliability {own / pcm:.1f}×")


def rates(name, plants):
    found = {policy: [] for policy in (*POLICIES, "best")}
    for layout, query in plants:
        planner = Planner(layout)
        for policy, own in found.items():
            asked = query._replace(policy=policy.replace("best", "cost"), stranding_price=1e6)
            own.append(exact_stranding(planner, asked, best=policy == "best"))
    worst = max(own / best for own, best in zip(found["reliability"], found["best"], strict=True))
    means = ", ".join(f"{policy} {fmean(own):.3%}" for policy, own in found.items())
    print(f"{name}: {means}; at worst {worst:.3f}× the best", flush=True)


def agreement(cases):
    inside, simulated, exact = [], [], []
    for number, case in enumerate(cases):
        scenario = Scenario(layout="", products=[{"id": "p", "start": case["at"], "steps": case["order"]}])
        subject = scenario, Layout.model_validate(case["layout"])
        study = compare(subject, policies=POLICIES[:3], runs=RUNS, seed=number * RUNS, jobs=all_cores())
        for each in study.results:
            exact.append(case["stranded"][each.policy])
            simulated.append(each.stranded.mean)
            inside.append(each.stranded.low <= exact[-1] <= each.stranded.high)
    print(f"compare: {sum(inside)} of {len(inside)} intervals hold the exact rate")
    print(f"compare: mean {fmean(simulated):.2%}, exact {fmean(exact):.2%}")


if __name__ == "__main__":
    speed(random.Random(1))
    rates("300 random plants", [unreliable_plant(random.Random(seed)) for seed in range(300)])
    cases = json.loads((CASES / "reliability.json").read_text())
    plants = [(Layout.model_validate(c["layout"]), Query(c["at"], tuple(c["order"]))) for c in cases]
    rates("30 reference plants", plants)
    agreement(cases)
