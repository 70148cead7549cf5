"""Layouts and scenarios made up for tests and benchmarks."""

import random

from branchline import load_layout
from branchline.examples import CONFIGS
from plant_sim.scenario import Scenario
from pta_mpc.model.layout import Layout


def scenario_of(products, **fields):
    return Scenario.model_validate({"layout": "", "products": products, **fields})


def slow_paint_shop():
    """Every station takes 10 s, so three full lines deliver 0.3 products a second."""
    shop = load_layout(CONFIGS / "paint-shop.yaml").model_dump()
    return Layout.model_validate(
        {**shop, "stations": [{**each, "duration": 10} for each in shop["stations"]]}
    )


def crowded(seed):
    """A cyclic layout of capacity 1 that fails at random, with three times as many products as places."""
    rng = random.Random(seed)
    names = [f"s{index}" for index in range(rng.randint(3, 9))]
    links = dict.fromkeys(zip(names, [*names[1:], names[0]], strict=True), False)
    for _ in range(rng.randint(1, len(names))):
        a, b = rng.sample(names, 2)
        for pair in [(a, b), (b, a)][: rng.randint(1, 2)]:
            links.setdefault(pair, rng.random() < 0.3)
    stations = [
        {"id": name, "duration": rng.randint(0, 4), "mtbf": 60, "mttr": 8, "operations": [f"op{index % 3}"]}
        for index, name in enumerate(names)
    ]
    layout = {
        "stations": stations,
        "links": [{"from": a, "to": b, "standby": s} for (a, b), s in links.items()],
    }
    products = [
        {
            "id": f"p{number}",
            "start": rng.choice(names),
            "steps": [*rng.choices(["op0", "op1", "op2"], k=rng.randint(0, 2)), rng.choice(names)],
            "priority": rng.randint(0, 2),
            "policy": rng.choice(["cost", "pcm", "centrality", "centrality-additive"]),
        }
        for number in range(3 * len(names))
    ]
    return Layout.model_validate(layout), scenario_of(products, variation=0.5)
