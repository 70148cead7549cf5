import csv
import json
import re
import subprocess
import sys

import openpyxl
import pytest
from playwright.async_api import expect

from branchline import InputError, load_results, simulate, write_results
from branchline.examples import CONFIGS
from branchline.reports import summary
from tests.agents.rig import layout_of
from tests.branchline.dashboard.conftest import page  # noqa: F401
from tests.plant_sim.runs.plants import scenario_of

MARKUP = "</script><img/src=x/onerror=window.hacked=1>{{7*7}}"
ODD = layout_of(
    f"in 010 =1+1 {MARKUP} out",
    stations={"010": {"operations": ["@cut"], "duration": 5}},
    resources=[{"id": "<b>arm", "links": ["=1+1->" + MARKUP]}],
)
ORDERS = [
    {"id": id, "start": "in", "steps": ["@cut", "out"], "release": 20 * index}
    for index, id in enumerate(("007", "=2+2", "#N/A", MARKUP))
]


def branchline(folder, *arguments, status=0):
    command = [sys.executable, "-m", "branchline", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


def visits_in(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def shift(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shift")
    flags = ["--until=30min", "--warm-up=5min", "--visits", "run.csv", "--record", "run.jsonl", "--json"]
    # The scenario expects all to be delivered, which takes longer.
    return folder, json.loads(
        branchline(folder, "simulate", CONFIGS / "job-shop-shift.yaml", *flags, status=1)
    )


def test_a_recording_gives_what_the_equipment_recorded(shift):
    folder, simulated = shift
    printed = branchline(folder, "report", "run.jsonl", "--warm-up", "5min", "--visits", "told.csv")
    for words in (
        "Throughput, mean",
        "95th percentile",
        "of it waiting",
        f"Bottleneck: {simulated['bottleneck']}",
    ):
        assert words in printed
    own, told = visits_in(folder / "run.csv"), visits_in(folder / "told.csv")
    assert list(own[0]) == ["product", "station", "entered", "started", "ended", "left", "operations"]
    assert sorted(map(str, own)) == sorted(map(str, told)) and len(own) > 200
    recorded = load_results(folder / "run.jsonl", warm_up="5 min")
    for name, shares in simulated["stations"].items():
        assert dict(recorded.stations[name]) == pytest.approx(shares, abs=0.01)


def test_a_recording_without_actions_and_one_that_begins_in_mid_shift(shift):
    folder, _ = shift
    header, *entries = map(json.loads, (folder / "run.jsonl").read_text().splitlines())
    whole = load_results(folder / "run.jsonl")

    def results(entries):
        (folder / "changed.jsonl").write_text("\n".join(map(json.dumps, [header, *entries])))
        return load_results(folder / "changed.jsonl")

    def as_released(entry):
        fields = {key: value for key, value in json.loads(entry["payload"]).items() if key != "action"}
        return entry | {"payload": json.dumps(fields)}

    old = results(map(as_released, entries))
    assert dict(old.flow.lead_time) == pytest.approx(dict(whole.flow.lead_time), rel=0.02)
    kept = {each["topic"]: each | {"t": 0, "retained": True} for each in entries if each["t"] < 900}
    late = results([*kept.values(), *(each for each in entries if each["t"] >= 900)])
    assert late.delivered == sum((each.finished or 0) >= 900 for each in whole.products)
    assert late.duration == pytest.approx(whole.duration - 900, abs=5)
    with pytest.raises(InputError, match="holds no layout"):
        results([])


def test_a_recording_gives_set_ups_rework_and_scrap(tmp_path):
    cell = {"operations": {"cut": 10, "gauge": 2, "mend": 4}, "setup": 30, "rejects": 0.4}
    steps = ["cut", {"do": "gauge", "verdicts": {"reject": ["mend", "gauge"]}, "tries": 2}, "out"]
    layout = layout_of(
        "in cell out", stations={"cell": cell}, scrap="out", recipes={key: {"steps": steps} for key in "ab"}
    )
    products = [{"id": name, "start": "in", "recipe": name, "count": 12, "every": 100} for name in "ab"]
    # The failure comes in the first set-up.
    events = [{"at": 35, "fail": "cell"}, {"at": 50, "repair": "cell"}]
    (tmp_path / "layout.json").write_text(layout.model_dump_json())
    (tmp_path / "run.json").write_text(
        json.dumps({"layout": "layout.json", "products": products, "events": events})
    )
    flags = ["--visits", "run.csv", "--record", "run.jsonl", "--json"]
    simulated = json.loads(branchline(tmp_path, "simulate", "run.json", *flags))
    recorded = load_results(tmp_path / "run.jsonl")
    write_results(recorded, visits=tmp_path / "told.csv")
    assert visits_in(tmp_path / "told.csv") == visits_in(tmp_path / "run.csv")
    assert dict(recorded.stations["cell"]) == pytest.approx(simulated["stations"]["cell"])
    assert (
        recorded.stations["cell"].setup > 0.3 and recorded.flow.scrapped == simulated["flow"]["scrapped"] > 0
    )
    assert {name: flow.delivered + flow.scrapped for name, flow in recorded.types.items()} == {
        "a": 12,
        "b": 12,
    }


@pytest.mark.parametrize("failed", ["vat", "rack"])
def test_a_wait_for_another_type_is_no_work_even_behind_a_failure_and_makes_a_station_busy(tmp_path, failed):
    vat = {"capacity": 3, "operations": {"dye": 40}, "setup": 25}
    layout = layout_of("in vat rack out", stations={"vat": vat, "rack": {"duration": 35}})
    products = [
        {"id": f"p{n}", "start": "in", "steps": ["dye", "out"], "type": "abc"[n % 3], "release": n}
        for n in range(12)
    ]
    events = [{"at": 20, "fail": failed}, {"at": 130, "repair": failed}]
    (tmp_path / "layout.json").write_text(layout.model_dump_json())
    (tmp_path / "run.json").write_text(
        json.dumps({"layout": "layout.json", "products": products, "events": events})
    )
    printed = branchline(tmp_path, "simulate", "run.json", "--visits", "run.csv", "--record", "run.jsonl")
    recorded = load_results(tmp_path / "run.jsonl")
    write_results(recorded, visits=tmp_path / "told.csv")
    assert visits_in(tmp_path / "told.csv") == visits_in(tmp_path / "run.csv")
    assert recorded.bottleneck == "vat" and recorded.loads["vat"].busy > 0.75
    assert "waited for the work on another type" in " ".join(printed.split())


@pytest.mark.parametrize("more", [{"batch": {"wait": 500}}, {"setup": 30}])
def test_work_that_has_not_begun_when_a_run_is_stopped_has_no_times_and_blocks_nothing(tmp_path, more):
    layout = layout_of("in oven out", stations={"oven": {"capacity": 3, "operations": {"bake": 200}} | more})
    products = [{"id": type, "start": "in", "steps": ["bake", "out"], "type": type} for type in "ab"]
    report = simulate((scenario_of(products), layout), until=100)
    write_results(report, visits=tmp_path / "visits.csv", html=tmp_path / "page.html")
    last = list(csv.DictReader((tmp_path / "visits.csv").read_text().splitlines()))[-1]
    assert (last["station"], last["started"], last["ended"]) == ("oven", "", "")
    assert report.stations["oven"].blocked == 0


def test_only_a_gap_within_a_recording_is_warned_of(shift, tmp_path, caplog):
    lost, back = ({"t": 1e6, "stale": cause} for cause in ("No controller is running", None))
    for changes, warned in (([back, lost], False), ([back, lost, back], True)):
        lines = [*(shift[0] / "run.jsonl").read_text().splitlines(), *map(json.dumps, changes)]
        (tmp_path / "more.jsonl").write_text("\n".join(lines) + "\n")
        load_results(tmp_path / "more.jsonl")
        assert ("out of touch once" in caplog.text) == warned


def test_an_output_never_overwrites_an_input(shift):
    assert "already uses that file" in branchline(
        shift[0], "report", "run.jsonl", "--html", "run.jsonl", status=2
    )


def test_hosts_in_processes_stop_at_until_and_give_the_visits(tmp_path):
    layout = layout_of("in a b out", stations={"a": {"duration": 2}, "b": {"duration": 1000}})
    (tmp_path / "layout.json").write_text(layout.model_dump_json())
    (tmp_path / "run.yaml").write_text("layout: layout.json\nproducts: [{id: p, start: in, steps: [out]}]")
    flags = ["--processes", "2", "--speed", "10", "--until", "40", "--visits", "v.csv", "--json"]
    report = json.loads(branchline(tmp_path, "simulate", "run.yaml", *flags))
    _, a, b = visits_in(tmp_path / "v.csv")
    assert float(a["ended"]) - float(a["started"]) >= 1.99 and float(a["left"]) <= float(b["entered"])
    assert (b["station"], b["ended"], b["left"], report["stopped"], report["bottleneck"]) == (
        "b",
        "",
        "",
        True,
        "b",
    )


@pytest.fixture(scope="module")
def long_and_short():
    """A kiln takes hours and a saw seconds. The last product expires while the kiln is down."""
    stations = {"saw": {"duration": 30}, "kiln": {"duration": 6000}, "in": {"capacity": "unlimited"}}
    products = [
        {"id": "tile", "start": "in", "steps": ["out"], "count": 4, "due": 12_000},
        {"id": "cup", "start": "in", "steps": ["out"], "release": 30_000, "deadline": 7000},
    ]
    events = [{"at": 30_010, "fail": "kiln"}, {"at": 40_000, "repair": "kiln"}]
    return simulate((scenario_of(products, events=events), layout_of("in saw kiln out", stations=stations)))


def units_of(cells):
    return {unit for cell in cells for unit in re.findall(r"\d (s|min|h)$", cell)}


def test_a_column_of_times_has_one_unit(long_and_short):
    flow = summary.flow_table(long_and_short, 6)
    waits = [row[-1] for row in summary.station_table(long_and_short, ["in", "saw", "kiln"]).rows]
    assert units_of(cell for row in flow.rows for cell in row) == {"h"}
    assert units_of(waits) == {"min"} and "0 min" in waits


async def test_the_pages_own_tables_have_one_unit(page, long_and_short, tmp_path):  # noqa: F811
    write_results(long_and_short, html=tmp_path / "r.html")
    await page.set_content((tmp_path / "r.html").read_text())
    for table in ("#products", "#journey"):
        assert units_of(await page.locator(f"{table} td").all_text_contents()) == {"min"}


def test_the_workbook_counts_expired_products_and_shows_its_unit(long_and_short, tmp_path):
    write_results(long_and_short, xlsx=tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    figures = {row[0]: row[2:] for row in book["summary"].values}
    assert (figures["figure"], figures["Expired, sum"]) == (("All", "tile", "(other)"), (1, None, 1))
    assert book["products"]["G2"].value > 6030 and '" s"' in book["products"]["G2"].number_format


def test_ids_stay_text_in_the_workbook_and_the_csv(tmp_path):
    write_results(simulate((scenario_of(ORDERS), ODD)), visits=tmp_path / "v.csv", xlsx=tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert [cell.value for cell in book["products"]["A"][1:]] == [order["id"] for order in ORDERS]
    assert [cell.value for cell in book["stations"]["A"][1:]] == list(ODD.station)
    assert {cell.data_type for sheet in book for cell in sheet["A"]} == {"s"}
    assert [cell.value for cell in book["visits"][3]][:7] == ["007", "010", 1, 1, 6, 6, "@cut"]
    rows = visits_in(tmp_path / "v.csv")
    assert [list(rows[index].values()) for index in (1, 7)] == [
        ["007", "010", "1", "1", "6", "6", "'@cut"],
        ["'=2+2", "'=1+1", "26", "26", "27", "27", ""],
    ]


async def test_the_page_works_offline_and_runs_no_id(page, tmp_path):  # noqa: F811
    events = [{"at": 2, "fail": "010"}, {"at": 12, "repair": "010"}]
    write_results(simulate((scenario_of(ORDERS, events=events), ODD)), html=tmp_path / "r.html")
    await page.set_content((tmp_path / "r.html").read_text())
    await expect(page.locator("#evidence")).to_contain_text("Bottleneck: 010")
    await expect(page.locator("#journey h3")).to_have_text("Journey of 007")
    await page.fill("#find", "script")
    await page.locator("#products button").click()
    await expect(page.locator("#journey")).to_contain_text(f"Journey of {MARKUP}")

    gantt = page.locator("#gantt")
    width = (await gantt.bounding_box())["width"]
    at_seven_seconds = {"x": 150 + (width - 158) * 7 / 69, "y": 52}
    await gantt.hover(position=at_seven_seconds)
    await expect(page.locator("#tip")).to_contain_text("failure from 2 s, for 10 s")
    read = "(canvas, {x, y}) => [...canvas.getContext('2d').getImageData(x, y, 1, 1).data]"
    assert await gantt.evaluate(read, at_seven_seconds) == [0xC6, 0x28, 0x28, 255]
    await gantt.click(position=at_seven_seconds)
    await expect(page.locator("#journey h3")).to_have_text("Journey of 007")
    assert await page.evaluate("window.hacked") is None
