"""The pytest plugin, run as a user runs it: in a folder and a process of its own."""

import shutil
import subprocess
import sys

import pytest

from tests.paths import ROOT

EXAMPLE = ROOT / "configs" / "testing"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "plant")


def run_pytest(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-q", "--basetemp", folder.parent / "scratch", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout


def test_the_example_passes_and_other_yaml_is_left_alone(folder):
    (folder / "test_api.yaml").write_text("stages: []\n")
    output = run_pytest(folder)
    assert output.splitlines()[-1].startswith("4 passed"), output


def test_failures_are_explained(folder):
    scenario = (folder / "test_breakdown.yaml").read_text()
    (folder / "wrong.yaml").write_text(scenario.replace("fail: mill-a", "fail: mill-b"))
    (folder / "stuck.yaml").write_text(scenario.partition("expect:\n")[0].replace("mill-a", "dock"))
    (folder / "typo.yaml").write_text(scenario.replace("mill-a", "mil-a"))
    (folder / "test_alone.py").write_text(
        "def test_alone(branchline_plant):\n    branchline_plant('cell.yaml').wait('gear', timeout=0.1)\n"
    )
    files = ("wrong.yaml", "stuck.yaml", "typo.yaml", "test_alone.py")
    output = run_pytest(folder, "--continue-on-collection-errors", *files)
    for expected in (
        "gear: expected path ['store', 'mill-b', 'dock'], found ['store', 'mill-a', 'dock']",
        "0.00 s  mill-b       failure",
        "1.00 s  gear         enters mill-a",
        "gear: not delivered, but blocked",
        "did you mean 'mill-a'?",
        "after 0.1 s, gear is unknown, and not delivered",
        "4 failed",
    ):
        assert expected in output, output


def test_loading_the_plugin_imports_no_controller():
    code = (
        "import sys, branchline.pytest_plugin; print({'agents', 'networkx', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
