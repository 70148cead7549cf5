"""check, init, draw, import and schema, through the command's own entry point."""

import json
import logging
import re
import shlex
import sys
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import jsonschema
import pytest
import yaml

from branchline.cli import main
from branchline.examples import CONFIGS
from branchline.files import load_layout
from branchline.files.models import kind_of
from branchline.files.tree import Document
from tests.paths import ROOT

DOCS = ROOT / "docs"
GATEWAYS = "stations:\n  mil-a: {format: plain, topic: t, state: {map: packml}, heartbeat: 30s}\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.root, "level", logging.root.level)

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["branchline", *shlex.split(line)])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        assert stopped.value.code == status, out + err
        return err if status == 2 else out

    return run


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_starter_is_valid_and_is_not_overwritten(run):
    run("init")
    assert json.loads(run("check scenario.yaml --strict --json"))["products"] == 5
    assert json.loads(run("check layout.yaml --strict --json"))["standby_links"] == 4
    Path("layout.yaml").write_text("mine")
    assert "--force" in run("init", 2)
    assert Path("layout.yaml").read_text() == "mine"


def test_the_manual_s_first_steps_run(run):
    for line in blocks("layouts.md", "sh")[0].splitlines():
        run(line.removeprefix("branchline").partition("#")[0])
    assert ElementTree.parse("my-plant/layout.svg").getroot().tag.endswith("svg")


def test_the_manual_s_examples_are_read(run):
    Path("plant.yaml").write_text(blocks("layouts.md", "yaml")[0], encoding="utf-8")
    assert "`reliability`" in run("check plant.yaml")
    run("check plant.yaml --strict", 1)
    tables = ("stations.csv", "recipes.csv", "chart.csv")
    for name, text in zip(tables, blocks("import.md", "csv"), strict=True):
        Path(name).write_text(text, encoding="utf-8")
    assert json.loads(run("import stations.csv -o out.json --json"))["stations"] == 4
    assert load_layout("out.json").station["saw"].duration == 90
    assert yaml.safe_load(run("import chart.csv"))["links"][0] == {
        "from": "saw",
        "to": "mill",
        "duration": 30,
    }
    assert "another name" in run("import chart.csv -o chart.csv", 2)


def test_a_scenario_s_faults_are_located(run):
    run("init")
    text = Path("scenario.yaml").read_text(encoding="utf-8")
    Path("scenario.yaml").write_text(text.replace("fail: oven-a", "fail: ovn-a"), encoding="utf-8")
    expected = "Error: scenario.yaml:9: events[0].fail: unknown station 'ovn-a'; did you mean 'oven-a'?\n"
    assert run("check scenario.yaml", 2) == expected
    Path("layout.yaml").unlink()
    assert "scenario.yaml:4: layout: layout.yaml: no such file" in run("check scenario.yaml", 2)


def test_gateway_files_and_order_tables_are_checked_against_a_layout(run):
    run("init")
    Path("gateways.yaml").write_text(GATEWAYS)
    assert "valid gateway file" in run("check gateways.yaml")
    assert "did you mean 'mill-a'" in run("check gateways.yaml --layout layout.yaml", 2)
    Path("orders.csv").write_text("id,start,steps\np1,depot,bak\n")
    assert "orders.csv:2: step 1" in run("check orders.csv --layout layout.yaml", 2)


def test_draw_checks_its_names(run):
    run("init")
    assert "depot,mill-a" in run("draw layout.yaml -o - --route depot,mill-a --failed 'oven-a,depot->mill-b'")
    assert "did you mean 'oven-a'" in run("draw layout.yaml --failed ovn-a", 2)
    assert "no link" in run("draw layout.yaml --route depot,store", 2)


@pytest.mark.parametrize("kind", ["layout", "scenario", "gateway file"])
def test_schemas_accept_the_examples_and_refuse_a_misspelt_key(run, kind):
    schema = json.loads(run(f"schema {kind.replace(' file', 's')}"))
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    Path("gateways.yaml").write_text(GATEWAYS)
    paths = [Path("gateways.yaml"), *CONFIGS.rglob("*.yaml")]
    examples = [path for path in paths if kind_of(Document.read(path)) == kind]
    assert examples
    for path in examples:
        document = yaml.safe_load(path.read_text(encoding="utf-8"))
        validator.validate(document)
        assert not validator.is_valid(document | {"versoin": 1})


def test_odd_ids_come_through_a_broker_as_typed(run):
    ids = ["010", "1.10", "NO", "Säge 2", "a/b+#"]
    links = "".join(f"{source};{target}\n" for source, target in pairwise(ids))
    Path("links.csv").write_text(f"From;To\n{links}", encoding="utf-16")
    run("import links.csv -o plant.yaml --name 'Halle 2/+'")
    Path("day.yaml").write_text("layout: plant.yaml\nproducts:\n- id: 007\n  start: 010\n  steps: a/b+#\n")
    [product] = json.loads(run("simulate day.yaml --broker embedded --speed 100 --json"))["products"]
    assert (product["id"], product["status"], product["path"]) == ("007", "delivered", ids)
