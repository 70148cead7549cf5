"""Every order in which things can happen on a small floor, judged by rules that the agents do not share."""

import io
import pickle
import random

import pytest

from agents.traffic.itinerary import Itinerary
from agents.traffic.places import Place, Places, ticks
from agents.traffic.sequencing import Sequencing
from agents.traffic.timetable import FAR, Timetable
from bus.messages import Command
from plant_sim.traffic_rules import TrafficRules
from pta_mpc.query import HEALTHY
from tests.agents.rig import layout_of
from tests.plant_sim.runs.plants import crowded_with_rules

BELT, GATE = {"capacity": 2, "queue": "fifo"}, {"halt": False}
FLOORS = {
    "a loop on which all move in step": (layout_of("a b c d a"), ["abcdab", "abcda", "cdabc"]),
    "a spur": (layout_of("a b c a", "b m b"), ["abmbc", "abmbc", "cabmb"]),
    "two-way track with a siding": (layout_of("a b c b a", "b s b"), ["abc", "cba", "absbc"]),
    "a belt in a loop": (layout_of("a b c a", stations={"b": BELT}), ["abcab", "abc", "bca"]),
    "a gate": (layout_of("a g b a", "g c a", stations={"g": GATE}), ["agba", "agca", "bagc"]),
    "a robot": (
        layout_of("a b c a", resources=[{"id": "arm", "links": ["a->b", "b->c", "c->a"]}]),
        ["abc", "bca", "cab"],
    ),
    "an aisle": (
        layout_of(
            "w a b e b a w", resources=[{"id": "aisle", "stations": ["a", "b"], "shared": "same-direction"}]
        ),
        ["wabe", "wabe", "ebaw"],
    ),
}


class World:
    """A timetable, and the floor as the equipment sees it."""

    def __init__(self, layout, routes, upsets):
        self.layout, self.rules = layout, TrafficRules(layout)
        self.timetable = Timetable(Places(layout))
        self.outside = {f"p{number}": tuple(route) for number, route in enumerate(routes)}
        self.upsets = upsets

    def key(self):
        inside = self.timetable.itineraries.values()
        places = {use.place.name: use.place for each in inside for use in each.uses}
        return (
            self.upsets,
            tuple(self.outside),
            frozenset((each.product, each.path[each.done :], each.at, each.moving) for each in inside),
            frozenset(
                (name, *(use.product for use in place.queue)) for name, place in places.items() if place.queue
            ),
            frozenset(
                (name, *(use.product for use in place.holders))
                for name, place in places.items()
                if place.fifo
            ),
        )

    def events(self):
        for product in self.outside:
            yield World.book, product
        for product, itinerary in self.timetable.itineraries.items():
            if itinerary.moving or self.timetable.may_go(itinerary):
                yield World.go_on, product
            if self.upsets and itinerary.moving:
                yield World.fail_move, product
            elif self.upsets and itinerary.inside:
                yield from ((event, product) for event in (World.stall, World.cancel, World.reroute))

    def after(self, event, product):
        copy = io.BytesIO()
        pickler = pickle.Pickler(copy)
        pickler.persistent_id = lambda thing: 0 if thing is self.layout else None
        pickler.dump(self)
        copy.seek(0)
        unpickler = pickle.Unpickler(copy)
        unpickler.persistent_load = lambda _: self.layout
        world = unpickler.load()
        event(world, product)
        return world

    def command(self, itinerary):
        step = itinerary.done - itinerary.moving
        source, target = (*itinerary.path, None)[step : step + 2]
        action = "load" if source is None else "move" if target else "unload"
        return source or target, Command(id=1, action=action, product=itinerary.product, to=source and target)

    def book(self, product):
        itinerary = Itinerary(self.timetable.places, product, None, self.outside.pop(product))
        self.timetable.book_fitted(itinerary, self.timetable.fit(itinerary, ticks(1), HEALTHY))

    def go_on(self, product):
        itinerary = self.timetable.itineraries[product]
        station, command = self.command(itinerary)
        if itinerary.moving:
            self.rules.end(station, command, True)
            self.timetable.end_step(itinerary, 0)
            return
        assert self.rules.breach(station, command, () if command.action == "unload" else None) is None
        self.rules.begin(station, command)
        if command.action == "unload":
            self.rules.end(station, command, True)
            self.timetable.remove(product)
        else:
            self.timetable.begin_step(itinerary, 0)

    def fail_move(self, product):
        self.upsets -= 1
        itinerary = self.timetable.itineraries[product]
        self.rules.end(*self.command(itinerary), False)
        self.timetable.take_back_step(itinerary, 0)

    def cancel(self, product):
        self.upsets -= 1
        self.rules.relocate(product, None)
        self.timetable.remove(product)

    def stall(self, product):
        self.upsets -= 1
        self.rules.disturb(product, False)
        timetable = self.timetable
        timetable.retime(ticks(1), lambda each: ticks(1) + FAR * (each.product == product), HEALTHY)
        for other in list(timetable.itineraries.values()):
            if (
                other.product != product
                and not other.moving
                and (times := timetable.fit(other, ticks(1), HEALTHY))
            ):
                timetable.book_fitted(other, times)

    def reroute(self, product):
        """It takes the last way out of its station, and then the first for three more."""
        self.stall(product)
        timetable, before = self.timetable, self.timetable.itineraries[product]
        path = [before.at, max(self.layout.total[before.at])]
        for _ in range(3):
            path.append(min(self.layout.total[path[-1]]))
        new = Itinerary(timetable.places, product, path[0], tuple(path[1:]), holds=before.held())
        new.ranks = before.ranks
        if times := timetable.fit(new, ticks(1), HEALTHY):
            timetable.book_fitted(new, times)
        elif order := Sequencing(list({**timetable.itineraries, product: new}.values())).run():
            for itinerary, times in order.items():
                timetable.book(itinerary, times)


def explore(layout, routes, upsets):
    """The number of states. Progress alone must lead on from each of them, until the floor is empty."""
    start = World(layout, routes, upsets)
    todo, seen = [start], {start.key()}
    while todo:
        world = todo.pop()
        events = list(world.events())
        assert not world.timetable.itineraries or any(event is World.go_on for event, _ in events), "deadlock"
        for event, product in events:
            following = world.after(event, product)
            if (key := following.key()) not in seen:
                seen.add(key)
                todo.append(following)
    return len(seen)


def random_floor(seed, products, moves):
    layout, rng = crowded_with_rules(seed)[0], random.Random(seed)
    layout = layout.model_copy(update={"max_products": None})
    routes = [[rng.choice(list(layout.station))] for _ in range(products)]
    for route in routes * moves:
        route.append(rng.choice(list(layout.total[route[-1]])))
    return layout, routes


@pytest.mark.parametrize("name", FLOORS)
def test_no_interleaving_deadlocks_or_breaks_a_rule(name):
    layout, routes = FLOORS[name]
    assert explore(layout, routes, upsets=0) > 50
    assert explore(layout, routes[1:], upsets=1) > 50


@pytest.mark.parametrize("seed", range(4))
def test_nor_on_a_random_floor(seed):
    assert explore(*random_floor(seed, 2, 3), upsets=1) > 50


def test_the_search_finds_the_deadlock_when_turns_are_ignored(monkeypatch):
    monkeypatch.setattr(Timetable, "may_go", Timetable.has_room)
    with pytest.raises(AssertionError, match="deadlock"):
        explore(*FLOORS["a spur"], upsets=0)


def test_the_search_finds_the_collision_when_room_is_ignored(monkeypatch):
    monkeypatch.setattr(Place, "has_room", lambda *_: True)
    with pytest.raises(AssertionError, match="collision"):
        explore(*FLOORS["a spur"], upsets=0)
