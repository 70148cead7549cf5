"""Job-shop benchmark files: our own small ones, and Brandimarte's where they are at hand."""

import json
from dataclasses import replace
from statistics import fmean

import pytest
from click.testing import CliRunner

from benchmarks.job_shops import FOLDER, faults_of, jobs_in, schedule
from branchline import InputError, import_layout, load_scenario
from branchline.cli import cli
from branchline.importers import Options

FLEXIBLE = "2 3 1.5\n2  2 1 5 3 4  1 3 2\n2  1 2 6  2 1 1 3 7\n"
FROM_ZERO = "2\t3\n2 2 0 5 2 4 1 2 2\r\n\r\n2 1 1 6 2 0 1 2 7"
CLASSIC = "#+++++\n# instance tiny, by us\n2 3\n 0 3  1 2  2 2\n 1 4  2 1  0 1   # the second job\n"
PUBLIC = pytest.mark.skipif(not FOLDER.is_dir(), reason="the public job shops are not here")


@pytest.fixture
def saved(saved):
    return lambda text, name="shop.txt": saved(text, name)


def times(imported, job):
    return [getattr(step, "times", step) for step in imported.layout.recipes[job].steps]


@pytest.mark.parametrize(("text", "a", "c"), [(FLEXIBLE, "m1", "m3"), (FROM_ZERO, "m0", "m2")])
def test_machines_keep_their_numbers_and_operations_in_a_row_are_kept_apart(saved, text, a, c):
    imported = import_layout(saved(text))
    assert (imported.format, imported.found) == (
        "flexible job shop",
        {"jobs": 2, "machines": 3, "operations": 4},
    )
    assert times(imported, "job-1") == [{a: 5, c: 4}, "buffer", {c: 2}, "out"]


def test_a_classic_file(saved):
    imported = import_layout(saved(CLASSIC, "tiny"))
    assert imported.format == "classic job shop"
    assert times(imported, "job-2") == [{"m1": 4}, {"m2": 1}, {"m0": 1}, "out"]


RULE = " +++++++++++++++++++++++++++++\n"
DESCRIBED = " Our own 2x3 instance, alternate name (t2)\n 2 3\n 0 3  1 2  2 2\n 1 4  2 1  0 1\n"
TINY = f"{RULE}\n instance tiny\n\n{RULE}{DESCRIBED}{RULE}"
COLLECTION = (
    f"It has 2 instances,\nfrom 1 author.\n{TINY} instance one\n{RULE} Small\n 1 1\n 0 9\n{RULE} EOF\n"
)


@pytest.mark.parametrize("text", [DESCRIBED, TINY, TINY.replace("\n", "\r\n")])
def test_a_classic_file_may_be_described_in_words(saved, text):
    assert import_layout(saved(text)).layout == import_layout(saved(CLASSIC)).layout


def test_one_instance_is_chosen_from_a_collection(saved):
    def imported(*flags):
        return CliRunner().invoke(cli, ["import", str(saved(COLLECTION)), "--json", *flags])

    assert json.loads(imported("--instance", "one").stdout)["found"]["operations"] == 1
    assert json.loads(imported("--instance", "tiny").stdout)["found"]["operations"] == 6
    for result in (imported(), imported("--instance", "two")):
        assert "--instance with one of tiny, one" in str(result.exception)


HEADING = "Nb of jobs, Nb of Machines, Time seed, Machine seed, Upper bound, Lower bound\n"
TAILLARD = f"{HEADING}  2  3  840612802  398197754  9  9\nTimes\n 3 2 2\n 4 1 1\nMachines\n 1 2 3\n 2 3 1\n"
FLOW_SHOP = (
    "number of jobs, number of machines, initial seed, upper bound and lower bound :\n"
    "  3  2  873654221  9  9\nprocessing times :\n 5 6 7\n 1 2 3\n"
)


@pytest.mark.parametrize(
    "text",
    [
        TAILLARD,
        TAILLARD.replace(" ", "\t").replace("Nb\tof\t", "Nb of ").replace("\n", "\r\n"),
        TAILLARD.replace("bound\n", "bound :\n\n").replace("Times", "TIMES:"),
        "2 3\n3 2 2\n4 1 1\n1 2 3\n2 3 1\n",
    ],
)
def test_taillards_job_shop(saved, text):
    imported = import_layout(saved(text))
    assert imported.format == "Taillard job shop"
    assert times(imported, "job-2") == [{"m2": 4}, {"m3": 1}, {"m1": 1}, "out"]


def test_taillards_files_hold_several_shops(saved):
    file = saved(TAILLARD + TAILLARD.replace(" 3 2 2", " 8 2 2"))
    assert times(import_layout(file, options=Options(instance="2")), "job-1")[0] == {"m1": 8}
    with pytest.raises(InputError, match="--instance with one of 1, 2"):
        import_layout(file)


def test_taillards_flow_shop_has_a_line_for_each_machine(saved):
    assert times(import_layout(saved(FLOW_SHOP)), "job-3") == [{"m1": 7}, {"m2": 3}, "out"]


def test_a_table_of_numbered_stations_is_no_job_shop(saved):
    assert len(import_layout(saved("from\tto\n1\t2\n2\t3\n")).layout.links) == 2


@pytest.mark.parametrize("suffix", ["yaml", "json"])
def test_the_scenario_finds_its_layout_from_another_folder(saved, tmp_path, suffix):
    layout, scenario = tmp_path / f"a/shop.{suffix}", tmp_path / f"b/jobs.{suffix}"
    arguments = ["import", str(saved(FLEXIBLE)), "-o", str(layout), "--scenario", str(scenario)]
    result = CliRunner().invoke(cli, arguments)
    assert result.exit_code == 0 and "Warning" not in result.output, result.output
    loaded, plant = load_scenario(scenario)
    assert plant == import_layout(saved(FLEXIBLE)).layout
    assert [lot.recipe for lot in loaded.products] == ["job-1", "job-2"]


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (FLEXIBLE, ["--scenario", "s.yaml"], "needs -o"),
        (FLEXIBLE, ["-o", "s.yaml", "--scenario", "s.yaml"], "another name"),
        ("from,to\na,b\n", ["-o", "l.yaml", "--scenario", "s.yaml"], "is no job shop"),
    ],
)
def test_a_scenario_that_cannot_be_written_leaves_no_file(saved, tmp_path, monkeypatch, text, flags, cause):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(cli, ["import", str(saved(text)), *flags])
    assert isinstance(result.exception, InputError) and cause in str(result.exception)
    assert not list(tmp_path.glob("*.yaml"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FLEXIBLE.replace("2 3 1.5", "3 3 1.5"), ":1: 3 jobs are announced, each on one line, and 2 follow"),
        (FLEXIBLE.replace(" 3 7", " 3"), ":3: operation 2: expected the time on machine 3, not the end"),
        (FLEXIBLE.replace(" 3 7", " 3 7 1"), ":3: the line goes on after its 2 operations"),
        (FLEXIBLE.replace(" 3 7", " 4 7"), ":3: operation 2: a machine must be from 0 to 3, not 4"),
        (FLEXIBLE.replace(" 3 7", " 1 7"), ":3: operation 2: machine 1 is listed twice"),
        (FLEXIBLE.replace(" 3 7", " 0 7"), r":2: there are 3 machines, but this names 3 and .*:3 names 0"),
        (CLASSIC.replace("0 3", "0 -3"), ":4: operation 1: expected the time on machine 0, not '-3'"),
        (TAILLARD.replace(" 4 1 1", " 4 1"), ":5: expected 3 times, and the line has 2"),
        (TAILLARD.replace(" 2 3 1\n", ""), ":2: expected 2 lines of machines, and 1 follow"),
        (TAILLARD.replace(" 2 3 1", " 2 7 1"), ":2: job 2: operation 2: a machine must be from 0 to 3"),
        (TAILLARD.replace("Times", "processing times :"), ":2: this is an open shop"),
        ("1 99999\n1 1\n", ":1: the number of machines must be from 1 to 1,000"),
        ("1 1\n" + "0 1 " * 150, ":2: the job takes 300 steps, and the limit is 200"),
    ],
)
def test_mistakes_name_their_line(saved, text, cause):
    with pytest.raises(InputError, match=f"shop.txt{cause}"):
        import_layout(saved(text))


def machines_used(report):
    return [(visit.product, visit.station, visit.started) for visit in report.visits if visit.operations]


def test_the_job_with_most_work_goes_first_and_the_check_sees_a_false_schedule(saved):
    file = saved("3 2\n1 1 1 2\n2 1 1 3 1 2 9\n1 1 1 4\n", "shop.fjs")
    report, jobs = schedule(file), jobs_in(file)
    assert sorted(machines_used(report)) == [
        ("job-1", "m1", 7), ("job-2", "m1", 0), ("job-2", "m2", 3), ("job-3", "m1", 3)
    ]  # fmt: skip
    assert not faults_of(report.visits, jobs)
    early = [replace(v, started=0, ended=v.ended - v.started) for v in report.visits]
    assert {
        "job-2 begins before 3, when its last operation ends",
        "m1 works on job-1 and job-2 at once",
    } <= set(faults_of(early, jobs))


def test_a_queue_further_on_does_not_hide_the_quicker_machine(saved):
    report = schedule(saved("2 3\n1 1 3 50\n2 2 1 9 2 2 1 3 1\n", "shop.fjs"))
    assert ("job-2", "m2", 0) in machines_used(report)


def test_a_job_that_has_yet_to_choose_is_in_no_queue(saved):
    report = schedule(saved("2 2\n1 2 1 7 2 3\n1 2 1 8 2 9\n", "shop.fjs"))
    assert sorted(machines_used(report)) == [("job-1", "m2", 0), ("job-2", "m1", 0)]


@PUBLIC
def test_brandimartes_shops_come_as_near_their_best_as_the_plain_rule_does():
    gaps = []
    for name, best in json.loads((FOLDER / "best.json").read_text()).items():
        report = schedule(file := FOLDER / f"{name}.fjs")
        assert report.ok and not faults_of(report.visits, jobs_in(file))
        gaps.append(report.duration / best - 1)
    assert min(gaps) >= 0 and fmean(gaps) < 0.13


@PUBLIC
def test_brandimartes_shops_are_read_whole():
    for file in FOLDER.glob("*.fjs"):
        imported = import_layout(file)
        read = {
            job: [each for each in times(imported, job) if isinstance(each, dict)] for job in jobs_in(file)
        }
        assert read == jobs_in(file)
