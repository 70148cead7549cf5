"""The planner beside Algorithm 1, Z3 and Dijkstra: `python -m benchmarks.planning`."""

import gc
import itertools
import random
import resource
import signal
import statistics
import time
from functools import partial

import networkx as nx
import z3

from branchline import Layout, Scenario, Unsatisfiable, load_layout, plan, simulate
from branchline.examples import CONFIGS
from pta_mpc.planner import Planner
from pta_mpc.query import HEALTHY, Query, finish
from pta_mpc.search.reference import enumerate_plans
from tests.pta_mpc.floors import SHAPES, hall, paint_grid, random_floor, tight_tour

TIME_OUT = 5


def mesh(lines, length, rng):
    """Parallel lines with regular crossings and standby conveyors between neighbours."""
    stations, links = [{"id": "in"}, {"id": "out"}], []
    for line in range(lines):
        names = [f"s{line}_{n}" for n in range(length)]
        stations += (
            {"id": name, "price": rng.randint(1, 4), "operations": [f"op{n}"]} for n, name in enumerate(names)
        )
        links += itertools.pairwise(["in", *names, "out"])
        for n in range(length - 1):
            target = f"s{(line + rng.choice([-1, 1])) % lines}_{n + 1}"
            if (draw := rng.random()) < 0.25:
                stations.append({"id": f"c{line}_{n}", "standby": True})
                links += itertools.pairwise([names[n], f"c{line}_{n}", target])
            elif draw < 0.55:
                links.append((names[n], target))
    return Layout.model_validate({"stations": stations, "links": [{"from": a, "to": b} for a, b in links]})


def two_way_grid(rng):
    grid = nx.relabel_nodes(nx.grid_2d_graph(10, 25), str)
    links = [{"from": a, "to": b, "standby": rng.random() < 0.15} for a, b in grid.to_directed().edges]
    return Layout.model_validate(
        {"stations": [{"id": id, "price": rng.randint(1, 4)} for id in grid], "links": links}
    )


def seconds(action):
    began = time.process_time()
    action()
    return time.process_time() - began


def within_time_out(action):
    def give_up(*_):
        raise TimeoutError

    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, TIME_OUT)
    try:
        return f"{seconds(action) * 1000:.1f} ms"
    except TimeoutError:
        return f"> {TIME_OUT} s"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def solve_with_z3(layout, start, goal):
    """Ask for a route with a lower V until there is none."""
    space, deadline = finish(Planner(layout).space((goal,), HEALTHY)), time.monotonic() + TIME_OUT
    links = [exit.link for exits in space.exits.values() for exit in exits if not exit.standby]
    used = {(link.source, link.target): z3.Bool(f"{link.source} {link.target}") for link in links}
    visited = {name: z3.Bool(name) for name in layout.station}
    solver = z3.Solver()
    for name, flag in visited.items():
        for end, ends in ((start, layout.total.in_edges(name)), (goal, layout.total.out_edges(name))):
            taken = z3.Sum([z3.If(used[pair], 1, 0) for pair in ends if pair in used] + [z3.IntVal(0)])
            solver.add(flag if name == end else taken == z3.If(flag, 1, 0))

    def total(weight):
        return z3.Sum([z3.If(flag, int(weight(name)), 0) for name, flag in visited.items()])

    price, length = total(lambda name: layout.station[name].price), total(lambda _: 1)
    branches = total(lambda name: name != start and len(space.exits.get((name, 0), ())) > 1)
    standby = total(lambda name: space.levels[1].count_exits(space.network.number[name])[1])
    below = z3.If(standby < 2, 1, (branches + 1) * length)
    above = price * z3.If(standby < 2, 2, below + length - branches)
    while (left := deadline - time.monotonic()) > 0:
        solver.set(timeout=int(left * 1000) + 1)
        if (verdict := solver.check()) == z3.unsat:
            return
        if verdict == z3.sat:
            solver.add(above * solver.model().eval(below) < solver.model().eval(above) * below)
    raise TimeoutError


def priced_graph(layout):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(
        (a, b, link.price + layout.station[b].price) for (a, b), link in layout.link.items()
    )
    return graph


def first_plans(layout, start, goal):
    """Median seconds for a layout that the planner has never seen, and for a new order on one that it has."""
    new_layout, new_order = [], []
    for _ in range(7):
        fresh = Layout.model_validate(layout.model_dump())
        gc.collect()
        new_layout.append(seconds(partial(plan, fresh, start, [goal])))
        planner = Planner(fresh)
        finish(planner.search(Query(start, (plan(fresh, start, [goal]).route[1],))))
        new_order.append(seconds(partial(finish, planner.search(Query(start, (goal,))))))
    return statistics.median(new_layout), statistics.median(new_order)


def race(name, layout, start, goal, rng):
    graph, route = priced_graph(layout), plan(layout, start, [goal]).route
    dijkstra, fresh, repeated = [], [], []
    for failed in rng.sample(route[2:-2], min(15, len(route) - 4)):
        ask = partial(plan, layout, start, [goal], failed=[failed])
        dijkstra.append(seconds(partial(nx.dijkstra_path, graph, start, goal)))
        fresh.append(seconds(ask))
        repeated.append(seconds(ask))
        assert ask().exact
    base, ours, again = map(statistics.median, (dijkstra, fresh, repeated))
    new_layout, new_order = first_plans(layout, start, goal)
    print(
        f"{name}, {len(layout.stations)} stations: Dijkstra {base * 1000:.2f} ms; "
        f"new layout {new_layout / base:.1f}×; new order {new_order / base:.1f}×; "
        f"new failure {ours / base:.1f}×; repeated {again / base:.3f}×",
        flush=True,
    )


def hall_with_standby(rng):
    document = hall(25)
    for link in document["links"][2:]:
        link["standby"] = rng.random() < 0.05
    return Layout.model_validate(document)


def long_orders():
    """One product through the real agents, from corner to corner of a 5×5 hall."""
    layout = Layout.model_validate(hall(5))

    def follow(count):
        steps = ["g4_4", "g0_4", "g4_0", "g0_0"] * (count // 4)
        scenario = Scenario(layout=layout, products=[{"id": "p", "start": "in", "steps": steps}])
        began = time.process_time()
        assert simulate(scenario).delivered == 1
        return time.process_time() - began

    short, long = (min(follow(count) for _ in range(3)) for count in (20, 200))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"200 steps take {long / short:.1f}× as long as 20, {long:.1f} s; peak {peak:.0f} MB", flush=True)


def hard_question(name, layout, query):
    planner, slices = Planner(layout), []
    work, verdict = planner.search(query), None
    while verdict is None:
        began = time.process_time()
        try:
            next(work)
        except StopIteration as end:
            verdict = "exact" if end.value.exact else "a route"
        except Unsatisfiable as unsat:
            verdict = unsat.verdict
        slices.append(time.process_time() - began)
    longest = max(slices) * 1000
    print(f"{name}: {verdict}, {planner.steps} steps, {sum(slices):.2f} s, longest slice {longest:.0f} ms")


def exactness(name, layout, questions):
    plans, began = [], time.process_time()
    for question in questions:
        try:
            plans.append(plan(layout, **question))
        except Unsatisfiable:
            continue
    each = (time.process_time() - began) / len(questions) * 1000
    gap = max(found.gap / found.value for found in plans)
    print(
        f"{name}: {sum(found.exact for found in plans)} of {len(plans)} exact, "
        f"worst gap {gap:.1%}, {each:.0f} ms each"
    )


if __name__ == "__main__":
    # These come first, as they report the process's memory, and pauses that grow with it.
    long_orders()
    hard_question("A missed window in the hall", paint_grid(25, 6 * 47), Query("in", ("bake", "out")))
    hard_question("A tour that is too long", tight_tour(6), Query("in", ("out",)))
    rng = random.Random(1)
    plants = [(load_layout(CONFIGS / "paint-shop.yaml"), "q1", "q8")]
    plants += [(mesh(lines, length, rng), "in", "out") for lines, length in ((5, 16), (16, 50), (50, 160))]
    for plant in plants:
        race("one-way", *plant, rng)
    race("two-way hall", Layout.model_validate(hall(25)), "in", "out", rng)
    race("two-way hall with standby links", hall_with_standby(rng), "in", "out", rng)
    steps = [*(f"op{n}" for n in sorted(rng.sample(range(50), 29))), "out"]
    stations = [station.id for station in plants[2][0].stations[2:]]
    exactness(
        "30 steps",
        plants[2][0],
        [{"at": "in", "order": steps, "failed": [id]} for id in rng.sample(stations, 10)],
    )
    grid = two_way_grid(rng)
    pairs = [rng.sample(list(grid.station), 2) for _ in range(20)]
    exactness("two-way", grid, [{"at": a, "order": [b]} for a, b in pairs])
    for shape in SHAPES:
        floor = random_floor(rng, shape, 1000, timed=False)
        stops = [rng.sample(list(floor.station), 3) for _ in range(10)]
        exactness(f"{shape}, 1,000 stations", floor, [{"at": at, "order": order} for at, *order in stops])
    for layout, start, goal in plants:
        listing = within_time_out(partial(enumerate_plans, layout, Query(start, (goal,))))
        try:
            solving = f"{seconds(partial(solve_with_z3, layout, start, goal)) * 1000:.0f} ms"
        except TimeoutError:
            solving = f"> {TIME_OUT} s"
        print(f"{len(layout.stations)} stations: Algorithm 1 {listing}; Z3 {solving}", flush=True)
