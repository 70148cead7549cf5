"""Everything restarts at random, and an operator who tells the truth settles what is in doubt."""

import random
from contextlib import closing

import pytest

from agents.store.sqlite import SqliteStore
from tests.agents.gateways.cell import CODES, WRITING, Cell

PRODUCTS = ("1", "2", "3")


def settle_doubts(cell):
    floor = cell.plc.plant.floor
    for id in PRODUCTS:
        if (cell.status(id).get("waiting") or {}).get("kind") == "operator" and id not in floor._busy:
            at, loaded = floor._at.get(id), any(job.product == id for job in cell.plc.jobs)
            if at:
                cell.request("locate", id=id, at=at)
            else:
                cell.request("locate", id=id, removed=True)
                assert loaded or not cell.status(id)["inside"]


def upheaval(format, seed, folder, kind=Cell, **commands):
    chance = random.Random(seed)
    with closing(SqliteStore(folder)) as store:
        cell = kind(format, store, seed=seed, loss=0.1, timeout=10, **commands)
        for id in PRODUCTS:
            cell.order(id)
        for _ in range(25):
            cell.clock.advance(2 * chance.random())
            station, fault = chance.choice(list(CODES)), chance.randrange(6)
            if fault == 0:
                cell.crash()
                cell.start()
            elif fault == 1:
                cell.running = not cell.running
            elif fault == 2:
                cell.plc.restart(station)
            elif fault == 3:
                cell.plc.plant.fail(station)
                cell.clock.call_later(5, lambda station=station: cell.plc.plant.repair(station))
            elif cell.running:
                settle_doubts(cell)
        cell.running, cell.loss = True, 0
        for _ in range(100):
            cell.clock.advance(3)
            settle_doubts(cell)
            if all(cell.status(id).get("finished") for id in PRODUCTS):
                break
        assert not cell.plc.plant.objections
        assert all(cell.status(id).get("finished") for id in PRODUCTS), list(map(cell.status, PRODUCTS))
        assert not any(cell.plc.plant.floor.holders.values())


@pytest.mark.parametrize("format", WRITING)
def test_no_product_is_lost_or_moved_twice(format, tmp_path):
    for seed, withdraw in enumerate([None, "Withdraw"]):
        upheaval(format, f"{format} {seed}", tmp_path / str(seed), withdraw=withdraw)
