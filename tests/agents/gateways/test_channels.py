"""Stays that overlap, over several sets of the handshake's tags."""

import json
from contextlib import closing

import pytest

from agents.gateways.config import GatewayFile
from agents.store.sqlite import SqliteStore
from branchline.examples import CONFIGS
from branchline.files import load_gateways
from tests.agents.gateways import cell as cells
from tests.agents.gateways.test_upheaval import upheaval
from tests.agents.rig import layout_of

BAKE = 60


def with_channels(_format, codes=None, **commands):
    entry = load_gateways(CONFIGS / "gateways" / "channels.yaml", None).stations["q4"]
    entry = json.loads(entry.model_dump_json(exclude_unset=True).replace("handler", "{station}"))
    entry["commands"] |= commands
    stations = dict.fromkeys(cells.LAYOUT.station, entry)
    return GatewayFile.model_validate(
        {"codes": {"stations": cells.CODES} | (codes or {}), "stations": stations}
    )


class Oven(cells.Cell):
    """Each station's PLC has three instances of the same program."""

    def _instances(self, station):
        names = {"1": station, "2": f"{station}:2", "3": f"{station}:3"}
        for name in set(names.values()) - self.plc.tags.keys():
            self.plc.restart(name)
        return names

    def _writes_in(self, levels, payload):
        writes = super()._writes_in(levels, payload)
        return [(self._instances(station)[tag[-1]], tag[:-1], value) for station, tag, value in writes]

    def _tags(self, station):
        instances = self._instances(station).items()
        tags = {tag + n: value for n, name in instances for tag, value in self.plc.scan(name).items()}
        return tags | {"State": tags["State1"], "Mode": 1}


@pytest.fixture(autouse=True)
def _channels(monkeypatch):
    monkeypatch.setattr(cells, "shipped", with_channels)


@pytest.fixture
def _oven(monkeypatch):
    layout = layout_of("in a out", "in b c out", stations={"a": {"capacity": 3, "duration": BAKE}})
    monkeypatch.setattr(cells, "LAYOUT", layout)


def baking(**options):
    cell = Oven("json", **options)
    for id in "123":
        cell.request("submit", id=id, start="in", steps=["a", "out"])
    return cell


def all_in_the_oven(cell):
    cell.until(
        lambda: sum(cell.plc.tags[name]["Action"] == 2 for name in cell.plc._busy if name[0] == "a") == 3
    )


@pytest.mark.usefixtures("_oven")
@pytest.mark.parametrize("variant", [{}, {"checksum": None}])
@pytest.mark.parametrize(("channels", "turns"), [(1, 3), (2, 2), (3, 1)])
def test_as_many_stays_overlap_as_there_are_channels(channels, turns, variant):
    cell = baking(channels=channels, loss=0.1, **variant)
    for id in "123":
        cell.settle("delivered", id)
    assert cell.clock.now() // BAKE == turns
    assert sorted(cell.plc.moves()) == ["a"] * 3 + ["out"] * 3


@pytest.mark.usefixtures("_oven")
@pytest.mark.parametrize("after", [[1, 2, 3], [3, 1, 2], [1, 2]])
def test_after_a_crash_no_command_changes_its_channel(tmp_path, after):
    with closing(SqliteStore(tmp_path)) as store:
        cell = baking(store=store)
        all_in_the_oven(cell)
        third = str(cell.plc.tags["a:3"]["Product"])
        cell.crash()
        cell.file = with_channels("json", channels=after)
        cell.start()
        for id in "123":
            cell.settle("blocked" if id == third and 3 not in after else "delivered", id)
        assert sum(job.action == "process" for job in cell.plc.jobs) == 3 + 3 + len(after)
        assert 3 in after or "no longer has" in cell.status(third)["reason"]


def test_while_a_command_in_doubt_may_yet_start_no_other_channel_begins():
    cell = Oven("json", timeout=5)
    cell.order()
    scan, tags, stalled = cell.plc.scan, cell.plc.tags, []

    def stall_at_the_first_move(name):
        if name[0] == "a" and tags[name]["Action"] == 3 and not stalled:
            stalled.append(name)
        return tags[name] if name in stalled else scan(name)

    cell.plc.scan = stall_at_the_first_move
    assert "no ack" in cell.settle("blocked")["reason"]
    cell.request("locate", id="p", at="a", processed=True)
    cell.clock.advance(4)
    assert cell.plc.moves() == ["a"]
    cell.plc.scan = scan
    cell.settle("delivered")
    assert cell.plc.moves() == ["a", "out"]


@pytest.mark.parametrize("seed", range(3))
def test_no_product_is_lost_or_moved_twice(seed, tmp_path):
    upheaval("json", seed, tmp_path, Oven)
