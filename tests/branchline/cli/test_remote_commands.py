"""`order`, `status` and `maintenance` against a running controller."""

import asyncio
import json
import sys

import pytest
from click.testing import CliRunner

from branchline import Client
from branchline.cli import cli
from bus.broker import Broker
from pta_mpc.model.errors import InputError
from tests.bus.ears import until
from tests.bus.live import LAYOUT, all_up, controller, equipment
from tests.ports import own_port


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_layout(tmp_path, monkeypatch):
    (tmp_path / "plant.json").write_text(LAYOUT.model_dump_json())
    monkeypatch.chdir(tmp_path)


@pytest.fixture
async def host(embedded, monkeypatch):
    monkeypatch.setenv("BRANCHLINE_BROKER", embedded.url)
    address = Broker.from_url(embedded.url)
    async with controller(address) as running, equipment(address):
        await until(lambda: all_up(running))
        yield running


async def run(line, status=0):
    result = await asyncio.to_thread(CliRunner().invoke, cli, line, catch_exceptions=False)
    assert result.exit_code == status, result.output
    if "--json" in line:
        return json.loads(result.stdout)
    # The host shares this process, and what it logs meanwhile is caught as the command's stderr.
    return result.output if status else result.stdout


async def test_an_order_is_followed_to_its_end_or_rejected_with_the_cause(host):
    assert (
        await run("order plant.json --id p --from in --order saw,out --wait") == "p: delivered: in saw out\n"
    )
    assert "the earlier product p, which was delivered; nothing was started" in await run(
        "order plant.json --id p --from in --order saw,out"
    )
    [refused] = (await run("order plant.json --start out --steps in --json", 1))["products"]
    assert refused["status"] == "rejected" and "healthy plant" in refused["reason"]
    with pytest.raises(InputError, match="did you mean 'mill'"):
        await run("order plant.json --start in --steps mil")


async def test_batches_from_a_table_and_from_a_scenario(host, tmp_path):
    (tmp_path / "orders.csv").write_text('id,start,steps,priority\na,in,"mill,out",3\nb,in,out,\n')
    (tmp_path / "lot.yaml").write_text(
        "layout: plant.json\nproducts: [{id: c, start: in, steps: [out], count: 2}]"
    )
    for file, ids in (("orders.csv", ["a", "b"]), ("lot.yaml", ["c-1", "c-2"])):
        products = (await run(f"order plant.json --file {file} --wait --json"))["products"]
        assert [(each["id"], each["status"]) for each in products] == [(id, "delivered") for id in ids]
    assert host.products["a"].memory.order.priority == 3
    (tmp_path / "orders.csv").write_text("id,start,steps\nd,in,out\ne,inn,out\n")
    with pytest.raises(InputError, match=r"orders\.csv:3: start: unknown station 'inn'"):
        await run("order plant.json --file orders.csv")
    assert "d" not in host.products


async def test_status_says_who_waits_for_what_and_an_operator_clears_the_way(host, embedded):
    await run("order plant.json --id first --start in --steps kiln,out")
    await until(lambda: host.products["first"].memory.at == "kiln")
    await run("maintenance plant.json saw --reason [red]blade --back-in 50min")
    for id, via in (("second", "kiln"), ("third", "saw")):
        await run(f"order plant.json --id {id} --start in --steps {via},out")
    await until(lambda: host.products["second"].memory.processed)
    await run("order prioritise plant.json second -5")
    async with Client(LAYOUT, embedded.url) as client:

        def published():
            return {
                id: (each.at, each.waiting and each.waiting.kind, each.order.priority)
                for id, each in client.products.items()
            }

        await until(lambda: published().get("first", ())[:1] == ("kiln",))
        await until(lambda: published().get("second") == ("in", "slot", -5))
        await until(lambda: published().get("third", ())[1:2] == ("repair",))
    products = {each["id"]: each for each in (await run("order plant.json list --json"))["products"]}
    assert products["second"]["waits_for"] == "a slot in kiln, behind first at kiln"
    assert products["second"]["order"]["priority"] == -5
    assert products["third"]["waits_for"].startswith("a repair")
    first, second, third = (products[id]["expected_finish"] for id in ("first", "second", "third"))
    assert first < second and third == pytest.approx(products["third"]["accepted"] + 3000, abs=30)
    assert "--back-in" in await run("maintenance plant.json saw --end --back-in 5", 2)
    shown = await run("status plant.json")
    for expected in (
        "[red]blade",
        "Done in",
        "back in 50 min",
        "Stations: 4 of 5 up.",
        "Host 0/1: active.",
        "1 blocked",
    ):
        assert expected in shown

    await run("order cancel plant.json second")
    await run("order cancel plant.json third")
    await until(lambda: host.products["second"].memory.status == "cancelled")
    await run("order locate plant.json first --removed")
    await until(lambda: host.products["third"].memory.status == "cancelled")
    assert host.products["first"].memory.status == "cancelled"
    assert "no product 'fourth'" in await run("order cancel plant.json fourth", 1)
    assert "--removed" in await run("order locate plant.json second", 2)


async def test_an_unreachable_broker_is_one_line():
    pipes = dict.fromkeys(("stdout", "stderr"), asyncio.subprocess.PIPE)
    with own_port() as port:
        url = f"mqtt://127.0.0.1:{port}"
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "branchline", "status", "plant.json", "--broker", url, **pipes
        )
        out, error = await process.communicate()
    assert (process.returncode, out, error.count(b"\n")) == (2, b"", 1)
    assert f"cannot reach {url}" in error.decode()


async def test_an_operators_verdict_reaches_the_controller(host):
    await run("order plant.json --id p --start in --steps kiln,out")
    await until(lambda: host.products["p"].memory.at == "kiln")
    assert "unknown verdict 'dent'" in await run("order locate plant.json p --at saw --verdict dent", 1)


async def test_types_carriers_and_own_times(host):
    await run("order plant.json --id p --start in --steps saw=2s,out --type door --carrier 007 --wait")
    order = host.products["p"].memory.order
    assert (order.steps[0].time, order.type, order.carrier) == (2, "door", "007")
    header, _, row = map(str.split, (await run("status plant.json")).strip().splitlines()[:3])
    assert (header[:3], row[:4]) == (["Product", "Type", "Carrier"], ["p", "door", "007", "delivered"])
    with pytest.raises(InputError, match="unknown recipe 'door'"):
        await run("order plant.json --start in --recipe door")
    assert "or --start and --recipe" in await run("order plant.json --start in --recipe door --steps out", 2)
