import random

import pytest
from click.testing import CliRunner

from branchline import InputError
from branchline.cli import cli
from branchline.dashboard import recording
from branchline.dashboard.frame import frame_of
from branchline.dashboard.replay import Replay
from branchline.dashboard.why import explain
from branchline.examples import CONFIGS
from branchline.reports.recorded import load_results
from pta_mpc.planner import Planner
from pta_mpc.query import finish

VERSION_1 = """\
{"format":"branchline-recording","version":1,"plant":"cell","started":"2026-01-01T00:00:00+00:00"}
{"t":0,"topic":"layout","payload":"{\\"name\\":\\"cell\\",\\"stations\\":[{\\"id\\":\\"Säge\\"}]}","retained":true}
{"t":1,"topic":"stations/S%C3%A4ge/health","payload":"{\\"station\\":\\"Säge\\",\\"state\\":\\"down\\",\\"since\\":1}"}
{"t":2,"stale":"No controller is running"}
{"t":3,"cleared":true}
"""


def record(file, scenario, *flags):
    return CliRunner().invoke(cli, ["simulate", str(CONFIGS / scenario), "--record", str(file), *flags])


def test_any_moment_is_the_same_however_it_is_reached(tmp_path):
    record(file := tmp_path / "run.jsonl", "job-shop-shift.yaml")
    forwards, jumping = Replay(file), Replay(file)
    moments = [forwards.length * step / 12 for step in range(13)]
    frames = {moment: frame_of(*forwards.at(moment)) for moment in moments}
    assert [frames[moment].delivered for moment in (0, moments[-1])] == [0, 36]
    assert frame_of(*forwards.at(900)).stations["mill-a"].maintenance
    for moment in random.Random(1).sample(moments, len(moments)):
        assert frame_of(*jumping.at(moment)) == frames[moment]
    history, _ = jumping.at(None)
    for name, reported in load_results(file).stations.items():
        shown = history.station_times.of(history.state.layout.station[name], history.time).shares
        assert shown.model_dump() == pytest.approx(reported.model_dump(), abs=1e-3)


def test_why_names_the_repair_that_frees_a_product(tmp_path):
    record(file := tmp_path / "run.jsonl", "scenario-1.yaml", "--policy", "centrality")
    history, _ = Replay(file).at(None)
    why = finish(
        explain(Planner(history.state.layout), history.state, history.state.products["p1"], history.time)
    )
    assert why.freed_by == ["q17"]
    assert why.waits_for.startswith("a repair")


@pytest.mark.parametrize(
    "data",
    [
        VERSION_1.encode(),
        VERSION_1.replace("\n", "\r\n").encode("utf-16"),
        VERSION_1.encode() + b'{"t":4,"topic":"S\xc3',
    ],
    ids=["as written", "saved on Windows", "cut by a crash"],
)
def test_version_1_opens(tmp_path, data):
    (file := tmp_path / "run.jsonl").write_bytes(data)
    replay = Replay(file)
    frames = [frame_of(*replay.at(moment)) for moment in range(4)]
    assert [frame.stations["Säge"].state for frame in frames] == ["offline", "down", "down", "down"]
    assert [frame.stale for frame in frames] == [None, None, "No controller is running", None]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version":1', '"version":2', ":1: this release reads format version 1"),
        ('{"format"', "stations:", ":1: not a recording"),
        ('{"t":1,', '{"t":1', ":3: Invalid JSON"),
        ('{"t":2,', '{"t":0.5,', ":4: the time goes back"),
    ],
)
def test_damage_is_named_with_its_line(tmp_path, old, new, cause):
    (file := tmp_path / "run.jsonl").write_text(VERSION_1.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=cause):
        Replay(file)


def test_a_recording_at_its_limit_ends_while_the_run_goes_on_and_is_never_overwritten(tmp_path, monkeypatch):
    record(whole := tmp_path / "whole.jsonl", "scenario-1.yaml")
    length = Replay(whole).length
    monkeypatch.setattr(recording, "MAX_BYTES", whole.stat().st_size * 3 // 4)
    result = record(file := tmp_path / "run.jsonl", "scenario-1.yaml")
    assert result.exit_code == 0 and "ends here" in result.stderr
    assert 0 < Replay(file).length < length
    size = file.stat().st_size
    assert "never overwritten" in str(record(file, "scenario-1.yaml").exception)
    assert file.stat().st_size == size
