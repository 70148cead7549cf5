import asyncio
import json
import subprocess
import sys

from playwright.async_api import expect

from branchline import Controller, Equipment
from tests.agents.rig import layout_of


async def test_a_resource_is_shown_failed_and_maintained(branchline, page, embedded, tmp_path):
    layout = layout_of(
        "in belt gate out",
        stations={"belt": {"duration": 9000, "capacity": 2, "queue": "fifo"}},
        resources=[{"id": "<b>cell", "stations": ["belt"], "links": ["gate->out"], "capacity": 2}],
        max_products=5,
    )
    (tmp_path / "layout.json").write_text(layout.model_dump_json())
    (tmp_path / "run.yaml").write_text("layout: layout.json\nproducts: [{id: p1, start: in, steps: [out]}]")
    run = branchline("simulate", "run.yaml", "--http", "0", "--broker", embedded.url, "--speed", 5).ready()

    def command(*arguments):
        call = [sys.executable, "-m", "branchline", arguments[0], "layout.json", *arguments[1:]]
        return subprocess.check_output([*call, "--broker", embedded.url], cwd=tmp_path, text=True)

    await page.goto(run.url)
    listed, detail, belt = (
        page.locator(each) for each in ("#resources", "#detail", ".station[data-id=belt]")
    )
    await expect(listed).to_have_text("<b>cellheld by p1up")
    await expect(page.locator("#counts")).to_contain_text("inside1/5")
    await listed.get_by_role("button").click()
    await detail.get_by_role("button", name="Fail").click()
    await expect(belt).to_have_attribute("data-health", "down")
    await expect(page.locator("#alarms")).to_contain_text("belt down: the resource <b>cell is down")
    await detail.get_by_role("button", name="Repair").click()
    await expect(belt).to_have_attribute("data-health", "up")

    command("maintenance", "<b>cell", "--reason", "new gripper")
    await expect(belt).to_have_attribute("data-health", "maintenance")
    status = json.loads(command("status", "--json"))
    [cell] = status["resources"]
    assert (cell["holders"], cell["health"]["reason"]) == (["p1"], "maintenance: new gripper")
    assert {each["station"] for each in status["stations"]} == layout.station.keys()
    await detail.get_by_role("button", name="Put back in use").click()
    await expect(belt).to_have_attribute("data-health", "up")


async def test_a_station_that_holds_a_stranger_has_a_sign_and_says_so(branchline, page, embedded, tmp_path):
    layout = layout_of("in belt out")
    (tmp_path / "layout.json").write_text(layout.model_dump_json())
    equipment = Equipment(layout, embedded.url, act=lambda command: asyncio.sleep(0))
    await equipment.report("belt", "up", holds=["<b>crate"])
    async with Controller(layout, embedded.url), equipment:
        run = branchline("dashboard", "layout.json", "--http", "0", "--broker", embedded.url)
        await page.goto((await asyncio.to_thread(run.ready)).url)
        belt = page.locator(".station[data-id=belt]")
        await expect(belt).to_have_attribute("data-health", "contents", timeout=30_000)
        await page.locator("#marks .sign.contents").click()
        await expect(page.locator("#detail")).to_contain_text("its equipment holds <b>crate")
        await equipment.report("belt", "up", holds=[])
        await expect(belt).to_have_attribute("data-health", "up")
