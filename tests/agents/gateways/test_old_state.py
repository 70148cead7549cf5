"""A handshake whose state is replaced by an older copy."""

from plant_sim.faults.nodes import Disk
from tests.agents.gateways.cell import Cell


def test_a_copy_from_any_commit_of_a_move_does_not_move_twice():
    for age in range(1, 8):
        disk = Disk()
        cell = Cell("json", disk)
        cell.order()
        cell.until(lambda cell=cell: cell.plc.moves() == ["a", "out"])
        cell.crash()
        cell._store = disk.copy(age)
        cell.clock.advance(5)
        cell.plc.restart("a")
        cell.start()
        cell.clock.advance(20)
        assert cell.plc.moves() == ["a", "out"], age
        assert cell.status()["waiting"]["kind"] == "operator"
