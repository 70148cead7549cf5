"""Seeded random layouts and questions."""

from itertools import pairwise

from pta_mpc.model.layout import Layout
from pta_mpc.model.steps import Step
from pta_mpc.query import Failures, Query


def random_case(rng, timed):
    names = [f"s{index}" for index in range(rng.randint(3, 7))]
    pairs = dict.fromkeys(pairwise(names))
    for _ in range(rng.randint(1, 7)):
        pair = rng.sample(names, 2)
        pairs[tuple(sorted(pair) if rng.random() < 0.7 else pair)] = None

    def sometimes(chance, **fields):
        return fields if timed and rng.random() < chance else {}

    stations = [
        {
            "id": name,
            "price": rng.randint(0, 3),
            "risk": rng.randint(0, 3),
            "duration": rng.randint(0, 3),
            "operations": rng.sample(["cut", "weld"], rng.randint(0, 2)),
            "standby": rng.random() < 0.1,
            **sometimes(0.2, invariant={"wet": rng.randint(3, 14)}),
        }
        for name in rng.sample(names, len(names))
    ]
    links = [
        {
            "from": source,
            "to": target,
            "price": rng.randint(0, 1),
            "duration": rng.randint(0, 1),
            "standby": rng.random() < 0.3,
            **sometimes(0.3, reset=["wet"]),
            **sometimes(
                0.3, guard={rng.choice(["wet", "age"]): {"min": rng.randint(0, 6), "max": rng.randint(6, 12)}}
            ),
        }
        for source, target in pairs
    ]
    if rng.random() < 0.2:
        rng.choice(stations)["through"] = False
    standby = rng.choice(["fallback", "always"])
    layout = Layout.model_validate(
        {"stations": stations, "links": links, "clocks": ["wet"], "standby": standby}
    )
    query = Query(
        at=rng.choice(names[:2]),
        steps=(*rng.choices(["cut", "weld"], k=rng.randint(0, 2)), names[-1]),
        failures=Failures(
            frozenset(rng.sample(names, rng.randint(0, 1))),
            frozenset(rng.sample(list(pairs), rng.randint(0, 1))),
        ),
        policy=rng.choice(["cost", "pcm", "centrality", "centrality-additive"]),
        beta=rng.choice([0, 0.5, 1, 4]),
        **sometimes(0.4, deadline=rng.randint(5, 20)),
        **sometimes(0.4, due=rng.randint(2, 10), lateness_price=0.5),
        **sometimes(0.4, clocks=(("age", rng.randint(0, 4)), ("wet", rng.randint(0, 4)))),
    )
    return layout, query


def with_own_times(rng, layout, query):
    """The same case, where operations and steps have times."""
    keys, names = layout.model_dump(), list(layout.station)
    for station in keys["stations"]:
        if rng.random() < 0.7:
            station["operations"] = {name: rng.choice([None, 0, 1, 5]) for name in station["operations"]}
    steps = [
        rng.choice(
            [
                name,
                Step(do=name, time=rng.randint(0, 5)),
                Step(do=name, times={each: rng.randint(0, 5) for each in rng.sample(names, 2)}),
            ]
        )
        for name in query.steps
    ]
    return Layout.model_validate(keys), query._replace(steps=tuple(steps))


def unreliable_plant(rng):
    """Lines with crossings and bypasses, some standby, of uneven durations and reliability."""
    lines, length, scale = rng.randint(2, 3), rng.randint(3, 5), rng.choice([100, 500, 5000])

    def station(id, **more):
        mtbf = scale * rng.choice([1, 5, 10, 40])
        return {
            "id": id,
            "duration": rng.choice([1, 1, 2, 6]),
            "price": rng.randint(1, 3),
            "mtbf": mtbf,
            **more,
        }

    stations, links = [{"id": "in"}, {"id": "out"}], {}
    for line in range(lines):
        names = [f"s{line}_{n}" for n in range(length)]
        stations += (station(name, operations=["work"] * (n == 1)) for n, name in enumerate(names))
        links |= dict.fromkeys(pairwise(["in", *names, "out"]))
    for number in range(rng.randint(3, 8)):
        column = rng.randrange(length - 1)
        source = f"s{rng.randrange(lines)}_{column}"
        target = f"s{rng.randrange(lines)}_{min(length - 1, column + rng.randint(1, 2))}"
        if rng.random() < 0.4:
            links[source, target] = None
        else:
            stations.append(station(f"c{number}", standby=rng.random() < 0.8))
            links |= dict.fromkeys(pairwise([source, f"c{number}", target]))
    layout = {
        "stations": stations,
        "links": [{"from": a, "to": b, "duration": rng.randint(0, 1)} for a, b in links],
    }
    steps = rng.choice([("out",), ("work", "out")])
    return Layout.model_validate(layout), Query("in", steps, policy="reliability", stranding_price=1e9)
