import csv
import json
import random
import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

import branchline as bl
from branchline import InputError, compare
from branchline.cli import cli
from branchline.studies.tables import notes
from plant_sim.scenario import Scenario
from plant_sim.studies.intervals import of_mean, of_share
from pta_mpc.planner import Planner
from pta_mpc.policies.reliability.stranding import exact_stranding
from pta_mpc.query import Query
from tests.agents.rig import layout_of
from tests.branchline.studies.plants import as_json

LAYOUT = layout_of(
    "in a b out",
    "in c d e out",
    "c x e",
    stations={"a": {"mtbf": 30}, "b": {"mtbf": 5}, "d": {"mtbf": 15}, "x": {"standby": True}},
    name="<b>shop</b>",
)
SCENARIO = Scenario(layout="", products=[{"id": "p", "start": "in", "steps": ["out"], "policy": "cost"}])


def test_the_intervals_hold_the_exact_rates_and_tell_the_policies_apart():
    cost, reliability = compare(
        (SCENARIO, LAYOUT), policies=["cost", "reliability"], runs=1000, jobs=2
    ).results
    for each in (cost, reliability):
        exact = exact_stranding(Planner(LAYOUT), Query("in", ("out",), policy=each.policy))
        assert each.stranded.low < exact < each.stranded.high
        assert each.delivered.mean == pytest.approx(1 - each.stranded.mean)
    assert reliability.stranded_vs_first.high < 0
    assert (cost.price.mean, reliability.price.mean) == (4, 5)


def test_policies_that_choose_alike_meet_the_same_failures():
    _, twin = compare((SCENARIO, LAYOUT), policies=["cost", "pcm"], betas=[0], runs=40).results
    assert twin.stranded.mean > 0
    assert dict(twin.stranded_vs_first) == {"mean": 0, "low": 0, "high": 0}


def test_intervals_cover_the_truth_19_times_in_20_though_a_runs_products_fail_together():
    rng, covered = random.Random(1), [0, 0]
    for _ in range(400):
        shares = [rng.choice([0, 0, 0, 0.2, 0.8]) for _ in range(40)]
        for index, estimate in enumerate((of_share(shares, 50), of_mean(shares))):
            covered[index] += estimate.low <= 0.2 <= estimate.high
    assert all(0.92 <= count / 400 <= 0.98 for count in covered)


def test_the_command_gives_the_same_on_any_number_of_cores_in_every_form(tmp_path):
    (tmp_path / "shop.json").write_text(LAYOUT.model_dump_json())
    flags = "--policy cost,pcm,reliability --beta 0,2 --runs 12 --jobs 2 --json --csv t.csv --html r.html"
    command = [sys.executable, "-m", "branchline", "compare", "shop.json", *flags.split()]
    printed = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)
    alone = compare((SCENARIO, LAYOUT), policies=["cost", "pcm", "reliability"], betas=[0, 2], runs=12)
    assert printed == as_json(alone, "shop.json")
    table = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [float(row["delivered_low"]) for row in table] == [each.delivered.low for each in alone.results]
    page = (tmp_path / "r.html").read_text()
    assert page.count("<svg") == 3 and "&lt;b&gt;shop" in page and "<b>" not in page
    assert not re.search(r'(src|href)="[^#]', page)


def test_an_unknown_policy_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'pcm'"):
        compare((SCENARIO, LAYOUT), policies=["pmc"])


@pytest.mark.parametrize(("mttr", "wide"), [(5, False), (None, True)])
def test_few_runs_give_a_narrow_range_unless_one_failure_can_lose_many_and_then_say_why(mttr, wide):
    layout = layout_of("in a out", stations={"a": {"mtbf": 1e9, "mttr": mttr}})
    scenario = Scenario(layout="", products=[{"id": "p", "start": "in", "steps": ["out"], "count": 80}])
    study = compare((scenario, layout), policies=["cost"], runs=5, jobs=1)
    assert study.results[0].delivered.low == pytest.approx(0.57 if wide else 0.99, abs=0.01)
    assert any("it is the runs that count" in note for note in notes(study))


def test_a_product_that_a_verdict_scraps_is_not_stranded():
    stations = [{"id": "in"}, {"id": "test", "operations": ["inspect"]}, {"id": "out"}]
    links = [{"from": "in", "to": "test"}, {"from": "test", "to": "out"}]
    inspect = {"do": "inspect", "verdicts": {"reject": ["inspect"]}, "tries": 1}
    scenario = bl.Scenario(
        layout=bl.Layout(stations=stations, links=links, scrap="out"),
        products=[{"id": "p", "start": "in", "steps": [inspect, "out"], "count": 4}],
        events=[{"at": 0, "reject": "test"}],
    )
    (row,) = bl.compare(scenario, policies=["cost"], runs=2).rows()
    assert (row["delivered"], row["stranded"]) == (0.75, 0)


def test_dispatch_rules_are_compared_at_all_stations(tmp_path):
    layout = layout_of("in m out", stations={"m": {"dispatch": "fifo"}})
    products = [
        {"id": f"p{time}", "start": "in", "steps": [{"do": "m", "time": time}, "out"]}
        for time in (30, 10, 20)
    ]
    file = tmp_path / "shop.json"
    file.write_text(Scenario(layout=layout, products=products).model_dump_json(exclude_defaults=True))
    rows = compare(file, policies=["forecast"], dispatch=["fifo", "shortest", "most-work"], runs=1).rows()
    assert [(row["dispatch"], round(row["lead_time"])) for row in rows] == [
        ("fifo", 45),
        ("shortest", 35),
        ("most-work", 49),
    ]
    assert "dispatch" not in compare(file, policies=["cost"], runs=1).rows()[0]
    with pytest.raises(InputError, match="did you mean 'forecast'"):
        compare(file, dispatch=["forcast"])
    line = f"compare {file} --policy pcm --dispatch due,forecast --runs 1 --jobs 1 --csv {tmp_path}/t.csv"
    assert "forecast" in CliRunner().invoke(cli, [*line.split(), "--html", f"{tmp_path}/t.html"]).output
    table = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert [row["dispatch"] for row in table] == ["due", "forecast"]
    assert "dispatch forecast" in (tmp_path / "t.html").read_text()
