"""Sweeps and several scenarios: their figures, their words, their files, and when they stop."""

import csv
import json
import os
import random
import re
import signal
import subprocess
import sys
from statistics import fmean

import openpyxl
import psutil
import pytest
from click.testing import CliRunner

import branchline as bl
from branchline.cli import cli
from plant_sim.studies import study
from plant_sim.studies.outcome import play
from tests.agents.rig import layout_of
from tests.branchline.studies.plants import busy_machine, line, saved

RACK = "stations.rack.capacity"
AT_THE_SAW = [{"distribution": "exponential", "stations": ["saw"]}]


def invoke(*words):
    result = CliRunner().invoke(cli, ["compare", *map(str, words), "--jobs", "1"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def width(estimate):
    return estimate.high - estimate.low


def test_a_variant_is_what_simulate_gives_and_its_difference_is_paired():
    found = bl.compare(line(), vary={RACK: [1, 8]}, runs=12, seed=5)
    short, long = found.results
    gains = [
        bl.simulate(line(), settings={RACK: 8}, seed=seed).throughput
        - bl.simulate(line(), seed=seed).throughput
        for seed in range(5, 17)
    ]
    assert (short.settings, long.settings, short.throughput_vs_first) == ({RACK: 1}, {RACK: 8}, None)
    assert long.throughput_vs_first.mean == pytest.approx(fmean(gains))
    assert short.throughput.high > long.throughput.low and long.throughput_vs_first.low > 0
    assert width(long.throughput_vs_first) < width(long.throughput) * 0.7
    gain = f"{fmean(gains) / short.throughput.mean:.0%}"
    assert found.findings[0].startswith(
        f"rack.capacity=8 is better than rack.capacity=1: throughput is {gain} higher ("
    )


def test_a_station_that_only_one_scenario_has_changes_no_draw(tmp_path):
    worn = {"stations.mill.mtbf": 50, "stations.mill.mttr": 5}
    document = line(8).model_dump(exclude_unset=True)
    document["layout"]["stations"] = [{"id": "spare", "mtbf": 9, "mttr": 1}, *document["layout"]["stations"]]
    files = saved(line(8), tmp_path / "a.json"), saved(bl.Scenario(**document), tmp_path / "b.json")
    printed = json.loads(
        invoke(*files, *(f"--set={k}={v}" for k, v in worn.items()), "--runs=4", "--json").stdout
    )
    first, second = printed["results"]
    assert (first["scenario"], second["scenario"], second["settings"]) == (*files, worn)
    assert first["throughput"]["low"] < first["throughput"]["high"]
    assert second["throughput_vs_first"] == second["lead_time_vs_first"] == {"mean": 0, "low": 0, "high": 0}


@pytest.mark.parametrize(
    ("scenario", "vary", "runs", "words"),
    [
        (
            line(8, operation_times=AT_THE_SAW),
            {"operation_times.1.stations.1": "saw,mill"},
            4,
            "The runs cannot tell .*=mill from .*=saw",
        ),
        (line(8), {"stations.saw.operations.cut": "10,40"}, 6, "cut=40 is worse than .* lower .* longer"),
        (line(8), {"stations.out.duration": "0,0"}, 2, "makes no difference"),
        (line(8), {RACK: "1,2"}, 1, "One run cannot tell"),
        (
            line(8, operation_times=[]),
            {"stations.saw.operations.cut": "20,10.05,10"},
            1,
            "within 1% .* is .*=10.05",
        ),
        (
            line(8, operation_times=[]),
            {"max_products": "1..5"},
            None,
            "highest throughput is that of max_products=2. It shares",
        ),
        (
            line(8, operation_times=[]),
            {"products.lot.every": "0,20"},
            None,
            "better .* in one way and worse in another",
        ),
        (
            line(8, operation_times=[]),
            {"products.lot.deadline": "200,55"},
            1,
            "=55, 50% of the products are never",
        ),
        (line(8, operation_times=[]), {"until": "5,500"}, 1, "Nothing was delivered .* until=5;"),
    ],
)
def test_the_findings_say_it_in_words(scenario, vary, runs, words):
    assert re.search(words, " ".join(bl.compare(scenario, vary=vary, runs=runs).findings))


def test_bad_variants_are_refused_before_anything_runs(monkeypatch):
    monkeypatch.delattr(study, "play")
    for arguments, cause in (
        ({"vary": {RACK: "1,2,0"}}, f"{RACK}=0: "),
        ({"vary": {RACK: "1..21", "max_products": "1..20"}}, "420 variants, and the limit is 400"),
        ({"vary": {RACK: "1..201"}, "policies": ["cost", "pcm"]}, "402 variants"),
        ({"vary": {"policy": "cost,pcm"}, "policies": ["cost"]}, "policy is given twice"),
        ({"precision": 2}, "such as 2%"),
    ):
        with pytest.raises(bl.InputError, match=cause):
            bl.compare(line(), **arguments)
    with pytest.raises(bl.InputError, match=f"^queue: {RACK}: unknown station"):
        bl.compare({"line": line(), "queue": busy_machine(5)}, vary={RACK: "1,2"})


def test_every_combination_gets_a_row_and_a_cell_and_names_stay_text(tmp_path):
    name = "@1+$x$<b>漢"
    layout = layout_of(f"in {name} out")
    scenario = bl.Scenario(
        layout=layout, variation=0.5, products=[{"id": "p", "start": "in", "steps": ["out"], "count": 3}]
    )
    path = f"stations.{name}.duration"
    files = {kind: tmp_path / f"study.{kind}" for kind in ("csv", "xlsx", "html")}
    flags = [f"--vary={path}=1..3 min", "--vary=max_products=1,none", f"--set=name={name}", "--runs=2"]
    invoke(
        saved(scenario, tmp_path / "s.json"), *flags, *(f"--{kind}={file}" for kind, file in files.items())
    )
    rows = list(csv.DictReader(files["csv"].read_text("utf-8").splitlines()))
    assert [(row[path], row["max_products"]) for row in rows] == [
        (t, n) for t in ("60", "120", "180") for n in ("1", "")
    ]
    headings, *cells = openpyxl.load_workbook(files["xlsx"])["variants"].values
    assert list(headings) == list(rows[0])
    assert [row[headings.index("throughput")] for row in cells] == pytest.approx(
        [float(r["throughput"]) for r in rows]
    )
    page = files["html"].read_text("utf-8")
    assert "<b>" not in page and page.count("<svg") == 3
    heat_maps, curves, _ = page.split("<svg")[1:]
    for plot in (heat_maps, curves):
        assert all(
            f">{title}" in plot
            for title in ("Throughput", "Lead time", "Work in progress", "@1+$x$&lt;b&gt;漢", "2 min")
        )
    assert all(f">{float(row['throughput_per_hour']):.3g}<" in heat_maps for row in rows)
    assert curves.count("fill-opacity: 0.18") == 3 * 2
    assert rows[0]["name"] == f"'{name}"


def test_the_default_study_ends_with_its_time_or_when_nothing_is_left_to_chance(monkeypatch):
    certain = bl.compare(line(5, operation_times=[]), vary={RACK: "1,2"})
    assert (certain.runs, certain.ending, width(certain.results[0].delivered)) == (2, "certain", 0)
    monkeypatch.setattr(study, "DEFAULT_SECONDS", 0)
    timed = bl.compare(line(5), vary={RACK: "1,2"})
    assert 3 <= timed.runs <= 4 and timed.ending == "time"
    assert timed.results == bl.compare(line(5), vary={RACK: "1,2"}, runs=timed.runs).results


def test_ctrl_c_gives_the_results_so_far_and_leaves_no_process(tmp_path):
    file = saved(line(10), tmp_path / "line.json")
    program = "import branchline.cli as c, branchline.cli.study as s; s.LINE_EVERY = 0; c.main()"
    words = ["compare", file, f"--vary={RACK}=1,4", "--runs=1000000", "--jobs=2", "--json", "--csv=rows.csv"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", program, *words], cwd=tmp_path, start_new_session=True, **pipes
    ) as process:
        assert any(re.search(r": ([3-9]|\d\d+) done, about [\d,]+ min left", each) for each in process.stderr)
        workers = psutil.Process(process.pid).children()
        os.killpg(process.pid, signal.SIGINT)
        out, errors = process.communicate()
    printed = json.loads(out)
    assert (process.returncode, printed["ending"]) == (130, "interrupted") and "Traceback" not in errors
    again = bl.compare(file, vary={RACK: "1,4"}, runs=printed["runs"])
    assert printed["results"] == again.model_dump(mode="json")["results"]
    assert len((tmp_path / "rows.csv").read_text().splitlines()) == 3
    assert len(workers) >= 2 and not [each for each in workers if is_working(each)]


def is_working(process):
    try:
        return "spawn_main" in " ".join(process.cmdline())
    except psutil.Error:
        return False


def test_precision_is_reached_and_its_intervals_hold_a_real_queues_known_rate():
    studies = [
        bl.compare(busy_machine(5), policies=["cost"], precision="30%", seed=1000 * n) for n in range(20)
    ]
    estimates = [each.results[0].throughput for each in studies]
    assert all(each.ending == "precision" and each.runs < 60 for each in studies)
    assert all(width(each) <= 2 * 0.3 * each.mean for each in estimates)
    assert sum(each.low <= 1 <= each.high for each in estimates) >= 17
    capped = bl.compare(busy_machine(8), policies=["cost"], precision=0.01, runs=14)
    assert capped.runs == 14 and "raise --runs" in capped.findings[-1]


def poisson(rng, seconds=100):
    """The output of a busy machine with exponential times."""
    count, now = 0, rng.expovariate(1)
    while now < seconds:
        count, now = count + 1, now + rng.expovariate(1)
    return count / seconds


@pytest.mark.parametrize(
    ("draw", "truth", "least"),
    [
        (lambda rng: (poisson(rng), True), 1, 0.93),
        # Every run loses an exponential share of its time to a repair. A plain stop covers 87%.
        (lambda rng: (1.1 - rng.expovariate(10), True), 1, 0.905),
        # One run in 25 has a failure, which halves its output. A plain stop covers 40%.
        (lambda rng: (0.5, True) if rng.random() < 0.04 else (1, False), 0.98, 0.85),
    ],
    ids=["queue", "skewed", "rare"],
)
def test_stopping_at_a_precision_keeps_the_intervals_honest(monkeypatch, draw, truth, least):
    """The runs are a textbook's here, since it takes hundreds of studies to measure a coverage."""
    rng, plant = random.Random(1), line(2)
    usual = play(study.Variant(plant, plant.layout), 0)

    def textbook(variant, seed):
        throughput, had_failure = draw(rng)
        return usual._replace(throughput=throughput, had_failure=had_failure)

    monkeypatch.setattr(study, "play", textbook)
    monkeypatch.setattr(study.Variant, "can_fail", True)
    estimates = [
        bl.compare(plant, policies=["cost"], precision="3.5%").results[0].throughput for _ in range(400)
    ]
    assert fmean(each.low <= truth <= each.high for each in estimates) >= least
