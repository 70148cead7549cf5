from agents.traffic.zones import find_zones
from tests.agents.rig import layout_of


def test_an_unlimited_station_breaks_a_zone():
    assert find_zones(layout_of("in a b in", "b c d c")) == ({"c": "c", "d": "c"}, {})


def test_a_plain_line_needs_no_permits():
    assert find_zones(layout_of("in a b out", "a c out")).names == []


def test_a_robot_shares_a_zone_with_all_that_it_feeds():
    layout = layout_of("in a b c out", resources=[{"id": "arm", "links": ["in->a", "c->out"]}])
    assert find_zones(layout) == (dict.fromkeys("abc", "a"), {("c", "out"): "a"})


def test_a_robot_between_unlimited_stations_is_a_zone_of_its_own():
    layout = layout_of("in out", resources=[{"id": "arm", "links": ["in->out"]}])
    assert find_zones(layout) == ({}, {("in", "out"): "arm"})


def test_belts_and_gates_share_a_zone_with_what_follows_them():
    special = {"belt": {"capacity": 3, "queue": "fifo"}, "gate": {"halt": False}}
    zones = find_zones(layout_of("in belt a b gate c out", stations=special))
    assert zones.at == {"belt": "a", "a": "a", "gate": "c", "c": "c"}


def test_a_claim_ends_where_the_product_holds_nothing():
    zones = find_zones(layout_of("in a b a in", "b out"))
    assert zones.claim("a", "in", ("a", "b", "a", "in", "a")) == ("a", "b", "a")
