"""A lost state, an old one and a step of the clock, with `branchline run` processes on Mosquitto."""

import shutil

from plant_sim.faults.real_processes import parallel_lines, through, trial
from tests.agents.rig import layout_of


async def held(running, product):
    def reason():
        status = running.products.get(product)
        return status and status.waiting and status.waiting.kind == "operator" and status.reason

    await running.until(reason, f"{product} to be held")
    return reason()


async def test_a_shard_loses_its_state_and_then_gets_an_old_one(mosquitto, tmp_path):
    async with trial(parallel_lines(2, 2, duration=0.02), mosquitto.url, tmp_path, shards=2) as running:
        bench, host, folder = running.bench, running.cluster.hosts[0], tmp_path / "state-0"
        running.cluster.start()
        await running.ready()
        bench.on_begin = lambda station, command: command.to == "a0-0" and bench.mishaps.append("unanswered")
        bench.submit(through(1, first=4))
        await running.until(lambda: bench.unanswerable and not bench.ledger.items["p4"].open, "p4 in a0-0")
        await running.until(
            lambda: "p4" in running.products and running.products["p4"].at == "a0-0", "its status"
        )
        bench.on_begin = lambda station, command: None
        host.kill()
        shutil.move(folder, tmp_path / "copy")

        host.start()
        assert "last known at a0-0" in await held(running, "p4")
        bench.submit(through(4))
        await running.delivered("p0", "p1", "p2", "p3")
        bench.locate("p4", "a0-0", processed=True)
        await running.delivered()

        host.kill()
        shutil.rmtree(folder)
        shutil.move(tmp_path / "copy", folder)
        host.start()
        bench.submit(through(4, first=5))
        await running.delivered()
        assert running.ledger.items["p5"].path == ["in", "a0-0", "a0-1", "out"]


async def test_a_clock_that_is_set_forward_does_not_cut_a_guard_short(mosquitto, tmp_path):
    layout = layout_of(
        "a out", links={"a out": {"guard": {"age": {"min": 600}}}}, stations={"a": {"duration": 0}}
    )
    async with trial(layout, mosquitto.url, tmp_path) as running:
        (host,) = running.cluster.hosts
        host.start()
        running.bench.submit([through(1)[0].model_copy(update={"start": "a"})])
        await running.until(lambda: "p0" in running.products and running.products["p0"].processed, "the wait")
        host.kill()
        host.command += ["--origin", "-3600"]
        host.start()
        assert "its clocks are in doubt" in await held(running, "p0")
        running.bench.locate("p0", "a", processed=True)
        await running.until(
            lambda: running.products["p0"].status == "running" and running.products["p0"].waiting,
            "the operator's word",
        )
        status = running.products["p0"]
        assert (status.waiting.kind, running.ledger.moves) == ("clock", 0)
        assert 400 < status.waiting.until - status.time < 600
