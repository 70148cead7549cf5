import random
from functools import cache

from agents.traffic.zones import Occupant, can_all_finish, find_zones
from tests.agents.rig import layout_of


def safe(*routes):
    occupants = [Occupant(zone="a", holds=(route[0],), claim=tuple(route[1:])) for route in routes]
    return can_all_finish(occupants, dict.fromkeys("abcdefg", 1))


@cache
def some_schedule_finishes(routes):
    taken = {route[0] for route in routes}
    return not routes or any(
        some_schedule_finishes(tuple(filter(None, (*routes[:index], route[1:], *routes[index + 1 :]))))
        for index, route in enumerate(routes)
        if len(route) == 1 or route[1] not in taken
    )


def test_an_unlimited_station_breaks_a_zone():
    assert find_zones(layout_of("in a b in", "b c d c")) == {"c": "c", "d": "c"}


def test_head_on_is_unsafe_unless_one_can_step_aside():
    assert not safe("abc", "cba")
    assert safe("abdbc", "cba")


def test_what_passes_the_test_can_really_finish():
    rng = random.Random(1)
    passed = 0
    for _ in range(2000):
        routes = []
        for start in rng.sample("abcdefg", rng.randint(2, 5)):
            for _ in range(rng.randint(0, 4)):
                start += rng.choice("abcdefg".replace(start[-1], ""))
            routes.append(start)
        if safe(*routes):
            passed += 1
            assert some_schedule_finishes(tuple(routes)), routes
    assert 500 < passed < 1900
