"""A file that is past a limit is refused before its entries are built, and a long one is read as it is."""

import json

import pytest

from benchmarks.files import FORMATS, write
from branchline import InputError, import_layout, load_layout, load_scenario
from branchline.files.tree import Document
from branchline.importers.draft import Draft
from pta_mpc.model.layout import MAX_STATIONS

IMPORTED = [name for name, (command, _) in FORMATS.items() if command == "import"]
PADDING = "# " + "long " * 30_000 + "\n"


@pytest.fixture
def nothing_is_built(monkeypatch):
    monkeypatch.delattr(Document, "root")


@pytest.mark.parametrize(
    ("name", "text", "line"),
    [
        ("a.yaml", "name: a\nstations:\n" + "- {id: a}\n" * (MAX_STATIONS + 1), 2),
        ("a.json", json.dumps({"name": "a", "Stations": [{"id": 1}] * (MAX_STATIONS + 1)}, indent=1), 3),
    ],
    ids=["yaml", "json"],
)
def test_a_layout_is_measured_first(saved, nothing_is_built, name, text, line):
    with pytest.raises(InputError, match=f"{name}:{line}: .tations: .* the limit of 50,000"):
        load_layout(saved(text, name))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("layout: {stations: [" + "a," * 50_001 + "]}", "layout.stations: .* the limit of 50,000"),
        ("layout: a.yaml\nproducts: [" + "a," * 100_001 + "]", ":2: products: .* the limit of 100,000"),
    ],
    ids=["stations", "products"],
)
def test_a_scenario_is_measured_first(saved, nothing_is_built, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario(saved(text))


@pytest.mark.parametrize("name", IMPORTED)
@pytest.mark.parametrize("what", ["stations", "links"])
def test_an_import_is_counted_first(tmp_path, monkeypatch, name, what):
    write(tmp_path / name, 12, 11)
    monkeypatch.setattr(f"branchline.importers.draft.MAX_{what.upper()}", 12 if what == "stations" else 11)
    assert len(import_layout(tmp_path / name).layout.links) == 11
    monkeypatch.setattr(f"branchline.importers.draft.MAX_{what.upper()}", 10)
    monkeypatch.delattr(Draft, "add_station")
    with pytest.raises(InputError, match=f"more than the limit of 10 {what}"):
        import_layout(tmp_path / name)


def test_a_long_file_keeps_its_anchors_and_the_lines_of_its_faults(saved):
    text = PADDING + "stations:\n- {id: &first a}\n- {id: b, price: 2}\nscrap: *first\n"
    assert load_layout(saved(text)).scrap == "a"
    with pytest.raises(InputError, match=r":4: stations\[1\].price"):
        load_layout(saved(text.replace("2", "x")))
    with pytest.raises(InputError, match=":5: the alias"):
        load_layout(saved(text.replace("*first", "*other")))


def test_percentages_in_a_scenario(saved):
    times = "[{distribution: uniform, min: 80%, max: 120%}]"
    scenario, _ = load_scenario(
        saved(f"layout: {{stations: [id: a]}}\nvariation: 20%\nrepair_times: {times}")
    )
    assert (scenario.variation, scenario.repair_times[0].min, scenario.repair_times[0].max) == (0.2, 0.8, 1.2)
