import json
import re
from itertools import pairwise

import pytest
from playwright.async_api import expect

from branchline import load_layout
from branchline.dashboard.replay import Replay
from branchline.examples import CONFIGS
from tests.agents.rig import layout_of

MARKUP = '<img src=x onerror="window.hacked=1"><b>&amp;</b></svg><script>window.hacked=1</script>'
STALE = re.compile("stale")


def scenario_for(folder, layout, **scenario):
    (folder / "layout.json").write_text(json.dumps(layout))
    (folder / "scenario.json").write_text(json.dumps({"layout": "layout.json", **scenario}))
    return folder / "scenario.json"


def station(page, id):
    return page.locator(f".station[data-id={json.dumps(id, ensure_ascii=False)}]")


async def order(page, id, start, steps):
    await page.get_by_role("button", name="New order").click()
    for name, text in {"id": id, "start": start, "steps": steps}.items():
        await page.fill(f"#order-dialog [name={name}]", text)
    await page.get_by_role("button", name="Submit").click()


async def test_a_click_fails_q5_and_the_product_goes_through_q21_live_and_in_the_replay(
    branchline, page, tmp_path
):
    layout = load_layout(CONFIGS / "paint-shop.yaml").model_dump(mode="json")
    layout["stations"][4]["label"] = MARKUP
    # It stays at q2 until the test speeds the clock up.
    layout["stations"][0]["duration"], layout["stations"][1]["duration"] = 0, 600
    scenario = scenario_for(tmp_path, layout)
    run = branchline("simulate", scenario, "--http", "0", "--record", "run.jsonl").ready().live()
    await page.goto(run.url)
    detail = page.locator("#detail")
    await order(page, "p1", "q1", "q8")
    await expect(detail).to_contain_text("Pathq1 › q2Planq2 › q3 › q4 › q5")
    await expect(page.locator("#options")).to_contain_text("standby, if neededq20 › q9")
    await page.get_by_role("button", name="Pause").click()
    await expect(page.locator("#condition")).to_have_text("Paused")

    await station(page, "q5").click()
    await expect(station(page, "q5")).to_have_attribute("data-health", "down")
    await expect(page.locator("#marks .sign.down")).to_be_visible()
    await expect(detail).to_contain_text(MARKUP)
    await page.locator(".token[data-id=p1] .body").click()
    await expect(detail).to_contain_text("q4 › q21 › q11")
    await expect(page.locator("#routes .planned.standby")).to_have_count(2)

    await page.select_option("#speed", "100")
    await page.get_by_role("button", name="Resume").click()
    await expect(detail).to_contain_text("Pathq1 › q2 › q3 › q4 › q21 › q11 › q12 › q13 › q8")
    await expect(page.locator("#events")).to_contain_text("p1delivered")
    assert await page.evaluate("window.hacked") is None
    assert await page.locator("script, img").count() == 2

    assert run.stop() == 0
    await expect(page.locator("body")).to_have_class(STALE)
    await expect(page.locator("#banner")).to_contain_text("No connection")

    await page.goto(branchline("replay", "run.jsonl", "--http", "0").ready().url)
    await expect(page.locator("#condition")).to_have_text("Replay")
    for key, health, products in (("End", "down", "p1delivered"), ("Home", "up", "None.")):
        await page.press("#slider", key)
        await expect(station(page, "q5")).to_have_attribute("data-health", health)
        await expect(page.locator("#products")).to_have_text(products)
    await expect(page.locator("#new-order")).to_be_hidden()


async def test_an_operator_acts_on_odd_ids_behind_a_token(branchline, page, tmp_path):
    ids = ["010", "a/b+#", "Säge 2", "__proto__", "..", MARKUP]
    layout = {
        "stations": [{"id": id, "duration": 0} for id in ids],
        "links": [{"from": a, "to": b} for a, b in pairwise(ids)],
    }
    (tmp_path / "token").write_text("a-long-enough-token\n")
    run = branchline(
        "simulate", scenario_for(tmp_path, layout), "--http", "0", "--http-token-file", "token"
    ).ready()
    await page.goto(run.url)
    await page.fill("[name=token]", "a-long-enough-token")
    await page.press("[name=token]", "Enter")
    await page.uncheck("#click-fails")
    detail = page.locator("#detail")

    await station(page, "__proto__").click()
    await page.get_by_role("button", name="Take out for maintenance").click()
    await page.fill("[name=reason]", MARKUP)
    await page.press("[name=reason]", "Enter")
    await expect(page.locator("#alarms")).to_contain_text(f"__proto__ maintenance: {MARKUP}")

    await order(page, MARKUP, "010", "nowhere")
    await expect(page.locator("#order-dialog .error")).to_contain_text("nowhere")
    await page.fill("[name=steps]", "..")
    await page.get_by_role("button", name="Submit").click()
    await expect(detail).to_contain_text("Freed byrepairing __proto__")

    await expect(detail).to_contain_text("Path010 › a/b+# › Säge 2")
    await page.get_by_role("button", name="Say where it is").click()
    await page.fill("[name=at]", "a/b+#")
    await page.get_by_role("button", name="Confirm").click()
    await expect(detail).to_contain_text("Path010 › a/b+# › Säge 2 › a/b+# › Säge 2")
    await expect(station(page, "Säge 2")).to_have_attribute("aria-label", "Säge 2: up, holds 1")
    await page.get_by_role("button", name="Cancel order").click()
    await page.get_by_role("button", name="Cancel the order").click()
    await expect(page.locator("#products")).to_have_text(f"{MARKUP}cancelled")

    await page.fill("#find", "__PROTO")
    await page.press("#find", "Enter")
    await page.get_by_role("button", name="Put back in use").click()
    await expect(page.locator("#alarms")).to_have_text("None.")
    assert await page.evaluate("window.hacked") is None
    assert run.stop() == 0


async def test_a_process_from_the_recipe_to_the_scrap(branchline, page, tmp_path):
    inspect = {"do": "inspect", "verdicts": {"dent": ["inspect"]}, "tries": 1}
    layout = {
        "stations": [
            {"id": "mill", "operations": {"cut": 1}, "setup": "5 min"},
            {"id": "oven", "capacity": 2, "operations": {"bake": 1}, "batch": {"wait": "1 h"}},
            {"id": "test", "operations": ["inspect"], "rejects": 1},
        ],
        "links": [{"from": "mill", "to": "oven"}, {"from": "oven", "to": "test"}],
        "recipes": {"door": {"steps": ["cut", "bake", inspect]}},
    }
    await page.goto(branchline("simulate", scenario_for(tmp_path, layout), "--http", "0").ready().live().url)
    await page.uncheck("#click-fails")
    detail = page.locator("#detail")

    async def submit(dialog, button, **fields):
        await page.get_by_role("button", name=dialog).click()
        for name, text in fields.items():
            await page.fill(f"dialog[open] [name={name}]", text)
        await page.get_by_role("button", name=button).click()

    await submit("New order", "Submit", id="a", start="mill", recipe="door", carrier="7")
    await expect(detail).to_contain_text("its batch to start in oven")
    await expect(detail).to_contain_text("Orderdoor: cut, bake, inspect, by pcmCarrier7")
    await submit("New order", "Submit", id="b", start="mill", recipe="door", carrier="7")
    await expect(detail).to_contain_text("its carrier 7, which an earlier order has")
    await station(page, "mill").click()
    await expect(detail).to_contain_text("Operationscut 1 sSet-up5 min, when the type changesSet up fordoor")

    await submit("New order", "Submit", id="c", start="mill", recipe="door", carrier="")
    await expect(page.locator("#alarms")).to_contain_text("a needs an operator: unknown verdict 'reject'")
    await page.locator("#products [data-id=a]").click()
    await expect(detail.locator("h2")).to_have_text("a")
    await submit("Say where it is", "Confirm", at="test", verdict="dent")
    await expect(detail.locator(".pill")).to_have_text("scrapped")
    await expect(page.locator("#counts")).to_contain_text("scrapped1")
    await expect(page.locator("#alarms")).to_contain_text("the verdict on inspect at test was 'dent'")


async def test_alarms_are_shared_between_browsers_and_kept_in_the_replay(branchline, page, tmp_path):
    arguments = CONFIGS / "paint-shop-idle.yaml", "--http", "0", "--record", "run.jsonl"
    run = branchline("simulate", *arguments).ready().live()
    phone = await page.context.browser.new_page(viewport={"width": 390, "height": 844})
    for id in ("q5", "q17"):
        run.post("simulation/fail", id=id)
    for each in (page, phone):
        await each.goto(run.url)
        await expect(each.locator("#alarm-count")).to_have_text("22 new")
    await page.locator("#alarms li", has_text="q5").get_by_role("button", name="Acknowledge").click()
    await expect(phone.locator("#alarm-count")).to_have_text("21 new")
    await phone.reload()
    await expect(phone.locator("#alarms li", has_text="q5")).to_contain_text(
        re.compile(r"since \d\d:\d\d, for \d+ s · acknowledged")
    )

    run.post("simulation/repair", id="q5")
    await page.get_by_role("button", name="History").click()
    await expect(page.locator("#alarm-history")).to_contain_text(re.compile("q5 down.* to .*· acknowledged"))
    await page.locator("#alarm-history .name").click()
    await expect(page.locator("#shares")).to_contain_text("in 1 outage.")
    await expect(page.locator("#events li")).to_have_count(3)
    await page.fill("#event-text", "q17")
    await expect(page.locator("#events li")).to_have_text([re.compile("q17failure")])
    await page.select_option("#event-view", "orders")
    await expect(page.locator("#events")).to_have_text("None that fits the filter.")

    (ended,) = run.get("alarms", ended=True)
    assert run.stop() == 0
    history, _ = Replay(tmp_path / "run.jsonl").at(None)
    assert ended in [alarm.model_dump() for alarm in history.alarms.ended(100)]


async def test_on_a_phone_alarms_come_first_and_names_and_fault_signs_can_be_seen(branchline, page, tmp_path):
    layout = load_layout(CONFIGS / "worn-shop.yaml").model_dump(mode="json")
    layout["stations"][0]["duration"], layout["stations"][1]["duration"] = 0, 600
    products = [{"id": "p", "start": "q1", "steps": ["q2", "q8"], "count": 12}]
    scenario = scenario_for(tmp_path, layout, products=products, random_failures=False)
    run = branchline("simulate", scenario, "--http", "0").ready().live()
    run.frame_when(lambda frame: frame["activities"] == {"working": 1, "queued": 11})
    await page.set_viewport_size({"width": 390, "height": 844})
    await page.goto(run.url)
    await expect(page.locator("#marks")).to_have_text("11 queued")
    await expect(page.locator("#products .pill")).to_have_text(["working", *["queued"] * 11])
    await page.locator("#products .name").last.click()
    await expect(page.locator("#detail .pill")).to_have_text("queued")
    await expect(page.locator("#timeline")).to_contain_text("queued at q1")

    run.post("simulation/fail", id="q2")
    await expect(page.locator(".token .blocked").first).to_be_visible()
    await expect(page.locator("#labels text")).to_have_count(len(layout["stations"]))
    await page.locator("#stage").scroll_into_view_if_needed()
    # A trial click fails if anything else lies on top.
    await page.locator("#marks .sign.down").click(trial=True)
    alarms, stage = [await page.locator(part).bounding_box() for part in ("#alarms", "#stage")]
    assert alarms["y"] < stage["y"]
    assert await page.evaluate("document.documentElement.scrollWidth") <= 390


async def test_a_forecast_shows_its_finish_and_the_times_that_decided(branchline, page, tmp_path):
    stations = {"m": {"duration": 50}, "slow": {"duration": 5000}}
    layout = layout_of("in m out", "in slow out", stations=stations).model_dump(mode="json")
    run = (
        branchline("simulate", scenario_for(tmp_path, layout, policy="forecast"), "--http", "0")
        .ready()
        .live()
    )
    await page.goto(run.url)
    assert run.post("stations/maintenance", id="m", active=True, back_in="30 min").is_success
    await order(page, "p1", "in", "out")
    await expect(page.locator("#detail")).to_contain_text("it waits for m rather than go round")
    await expect(page.locator("#detail")).to_contain_text(
        re.compile(r"Expected finish3\d:\d\d, in 30\.\d min")
    )
    await expect(page.locator("#options")).to_contain_text(re.compile(r"chosenm › out351 s(29\.\d|30) min"))
    await expect(page.locator("#options")).to_contain_text("runner-upslow › out383.3 min0 s")
    [product], [health] = run.get("products"), run.get("stations", id="m")
    assert product["expected_finish"] == pytest.approx(health["back_at"] + 51)
