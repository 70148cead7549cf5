import json
import re
from itertools import pairwise

from playwright.async_api import expect

from branchline import load_layout
from branchline.examples import CONFIGS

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

    await page.get_by_role("button", name="Say where it is").click()
    await page.fill("[name=at]", "a/b+#")
    await page.get_by_role("button", name="Confirm").click()
    await expect(station(page, "a/b+#")).to_have_attribute("aria-label", "a/b+#: up, holds 1")
    await page.get_by_role("button", name="Cancel order").click()
    await page.get_by_role("button", name="Cancel the order").click()
    await expect(page.locator("#products")).to_have_text(f"{MARKUP}cancelled")

    await page.fill("#find", "__PROTO")
    await page.press("#find", "Enter")
    await page.get_by_role("button", name="Put back in use").click()
    await expect(page.locator("#alarms")).to_have_text("None.")
    assert await page.evaluate("window.hacked") is None
    assert run.stop() == 0
