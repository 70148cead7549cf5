"""YAML and JSON as people save them."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from branchline.examples import CONFIGS
from branchline.files import load_layout
from branchline.files.schemas import json_schema
from branchline.files.text import MAX_FILE_BYTES
from branchline.files.writer import layout_json, layout_yaml
from pta_mpc.model.errors import LayoutError
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station

CLEAN = """\
name: works
stations:
  - id: Säge 2
    duration: 90
    price: 1.5
    operations: [cut]
  - id: b
    capacity: unlimited
links:
  - {from: Säge 2, to: b}
"""
EXPECTED = Layout.model_validate(
    {
        "name": "works",
        "stations": [
            {"id": "Säge 2", "duration": 90, "price": 1.5, "operations": ["cut"]},
            {"id": "b", "capacity": "unlimited"},
        ],
        "links": [{"from": "Säge 2", "to": "b"}],
    }
)


def load(folder: Path, content: str | bytes, name: str = "plant.yaml") -> Layout:
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load_layout(folder / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert load(tmp_path, CLEAN.replace("\n", "\r\n").encode(encoding)) == EXPECTED


def test_a_guessed_code_page_is_reported(tmp_path, caplog):
    load(tmp_path, CLEAN.encode("cp1252"))
    assert "Windows-1252" in caplog.text and "Säge" in caplog.text


@pytest.mark.parametrize(("name", "encoding"), [("Пила", "cp1251"), ("Piła", "cp1250"), ("旋盤機", "cp932")])
def test_other_code_pages_must_be_named(tmp_path, monkeypatch, name, encoding):
    data = f"stations:\n- id: {name}\n".encode(encoding)
    with pytest.raises(LayoutError, match=r"plant.yaml:2: .*BRANCHLINE_ENCODING"):
        load(tmp_path, data)
    monkeypatch.setenv("BRANCHLINE_ENCODING", encoding)
    assert load(tmp_path, data).stations[0].id == name


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("stations:", "Stations:"),
        ("from:", "FROM:"),
        ("unlimited", "Unlimited"),
        ("90", "90s"),
        ("90", "1,5 min"),
        ("90", "0:01:30"),
        ("1.5", "1,5"),
        ("[cut]", "cut"),
        ("id: Säge 2", "id: Sa\u0308ge\xa02"),
        ("name: works", "---\nname: works\nclocks:\nx-note: anything"),
        ("capacity: unlimited", "<<: {capacity: unlimited, id: other}"),
    ],
)
def test_other_spellings(tmp_path, old, new):
    assert load(tmp_path, CLEAN.replace(old, new)) == EXPECTED


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("operations: {cure: 5,5 min}", {"operations": {"cure": 330}}),
        ("operations: {a: 1,5, b: 2,5,c: 3}", {"operations": {"a": 1.5, "b": 2.5, "c": 3}}),
        ("operations: {10: 5,20: 6}", {"operations": {"10": 5, "20": 6}}),
        ("operations: [10,20, 30]", {"operations": ["10", "20", "30"]}),
        ("setup: {a: {b: 0,5h}, b: {a: 1}}", {"setup": {"a": {"b": 1800}, "b": {"a": 1}}}),
        ("capacity: 2, batch: {wait: 0:01:30,5}", {"capacity": 2, "batch": {"wait": 90.5}}),
        ("price: 1,5, duration: 2,5 min", {"price": 1.5, "duration": 150}),
        ("position: [1,5]", {"position": [1, 5]}),
        ("position: [1,5, -2,25]", {"position": [1.5, -2.25]}),
        ("rejects: 8%", {"rejects": 0.08}),
        ("rejects: 0,7 %", {"rejects": 0.007}),
    ],
)
def test_decimal_commas_and_percentages_in_braces_and_brackets(tmp_path, typed, meant):
    assert load(tmp_path, f"stations:\n- {{id: a, {typed}}}\n").stations == (Station(id="a", **meant),)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("operations: {cure: 5, 5 min}", "stray '5 min' after a comma"),
        ("operations: [cure=5,5 min]", "stray '5 min' after a comma"),
        ("operations: 10,20", "stray '20' after a comma"),
        ("operations: {cure: 1,500 s}", "may mean 1500 or 1.5"),
        ("operations: {cure:5 min}", "put a colon and a space before its time"),
        ("rejects: 108%", "must be less than or equal to 1"),
    ],
)
def test_a_time_never_becomes_a_name(tmp_path, typed, message):
    with pytest.raises(LayoutError, match=f":2: .*{message}"):
        load(tmp_path, f"stations:\n- {{id: a, {typed}}}\n")


@pytest.mark.parametrize("nothing", ["", "~", "null", "[]"])
def test_a_verdict_without_steps_adds_none(tmp_path, nothing):
    step = f"{{do: a, verdicts: {{ok: {nothing}, reject: a}}}}"
    text = f"stations: [{{id: a, rejects: 8%}}]\nrecipes: {{r: {{steps: [{step}]}}}}"
    jsonschema.validate(yaml.safe_load(text.replace("reject: a", "reject: [a]")), json_schema("layout"))
    assert load(tmp_path, text).recipes["r"].steps[0].verdicts == {"ok": (), "reject": ("a",)}


def test_json_with_comments_and_a_trailing_comma(tmp_path):
    text = "// saved by an editor\n" + layout_json(EXPECTED).replace('"cut"', '"cut",')
    assert load(tmp_path, text, "plant.json") == EXPECTED


@pytest.mark.parametrize("id_", ["010", "1.10", "NO", "a/b+#", "1e3", "null", "true", "12:30", "2024-01-01"])
def test_ids_stay_as_typed(tmp_path, id_):
    layout = load(tmp_path, f"stations:\n- id: {id_}\n  operations:\n  - {id_}\n")
    assert (layout.stations[0].id, layout.operations) == (id_, {id_})


def test_a_json_number_as_id_keeps_its_digits(tmp_path):
    assert load(tmp_path, '{"stations": [{"id": 1.10}]}', "plant.json").stations[0].id == "1.10"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration", "duraton", r":4: stations\[0\].duraton: unknown key 'duraton'; did you mean 'duration'"),
        ("to: b", "to: Sage 2", r":10: links\[0\].to: unknown station 'Sage 2'; did you mean 'Säge 2'"),
        ("id: b", "id: Säge 2", ":7: .*defined twice"),
        ("price", "duration", ":5: the key 'duration' appears twice, first on line 4"),
        ("price", "Duration", ":5: .*appears twice"),
        ("1.5", "1,500", ":5: .*may mean 1500 or 1.5"),
        ("1.5", "-1", ":5: .*greater than or equal to 0"),
        ("1.5", ".nan", ":5: .*expected a number"),
        ("90", "soon", ":4: .*not a duration"),
        (", to: b", "", ":10: .*'to' is missing"),
        ("to: b", "to: b, price: 1, 5", ":10: .*decimals with a point"),
        ("name: works", "standby: alway", ":1: .*did you mean 'always'"),
        ("name: works", "version: 2", ":1: .*version 1"),
        ("    price", "\tprice", ":5: .*not tabs"),
        ("works", "!include other.yaml", ":1: the tag"),
        ("links:", "---\nlinks:", ":10: a second document"),
        (CLEAN, "", "the file is empty"),
        (CLEAN, "products: []", "looks like a scenario"),
    ],
)
def test_faults_name_place_and_cause(tmp_path, old, new, message):
    with pytest.raises(LayoutError, match=message) as raised:
        load(tmp_path, CLEAN.replace(old, new))
    assert str(raised.value).startswith(str(tmp_path / "plant.yaml")) and "\n" not in str(raised.value)


def test_json_faults_have_a_line(tmp_path):
    with pytest.raises(LayoutError, match=":3: the key 'id' appears twice"):
        load(tmp_path, '{"stations": [\n\t{"id": "a",\n\t"id": "b"}]}', "plant.json")
    with pytest.raises(LayoutError, match=r":2: stations\[0\].prize"):
        load(tmp_path, '{"stations": [\n\t{"id": "a", "prize": 1}]}', "plant.json")


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    load(tmp_path, CLEAN)
    with pytest.raises(LayoutError, match=r"no such file; did you mean 'plant\.yaml'"):
        load_layout(tmp_path / "plant.yml")


ALIASES = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.yaml", ALIASES, "aliases expand"),
        ("a.yaml", "a: &a [*a]", "no anchor"),
        ("a.yaml", "a: " + "[" * 100_000, "nested deeper"),
        ("a.json", "[" * 100_000, "nested deeper"),
        ("a.json", "[" * 40 + "]" * 40, "nested deeper"),
    ],
    ids=["aliases", "self-alias", "deep-yaml", "very-deep-json", "deep-json"],
)
def test_limits(tmp_path, name, content, message):
    with pytest.raises(LayoutError, match=message):
        load(tmp_path, content, name)


def test_size_limit(tmp_path):
    with (tmp_path / "big.yaml").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(LayoutError, match="larger than the limit"):
        load_layout(tmp_path / "big.yaml")


names = st.text("ab01.,:#-?&*!|>'\"%@`{}[]~ ä€😀<=", min_size=1, max_size=6).filter(str.strip)


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck), max_examples=150)
@given(name=names, amount=st.floats(0, 1e12))
def test_what_is_written_reads_back(tmp_path_factory, name, amount):
    station = Station(id=name, label=name, operations=(name,), price=amount, duration=amount)
    layout, folder = Layout(name=name, stations=(station,)), tmp_path_factory.getbasetemp()
    assert load(folder, layout_yaml(layout)) == layout
    assert load(folder, layout_json(layout), "plant.json") == layout


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck), max_examples=300)
@given(data=st.data())
def test_a_damaged_file_never_crashes(tmp_path_factory, data):
    layout = load_layout(CONFIGS / "starter" / "layout.yaml")
    text, name = data.draw(
        st.sampled_from([(CLEAN, "a.yaml"), (json.dumps(layout.model_dump(mode="json")), "a.json")])
    )
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 12))
    try:
        assert load(
            tmp_path_factory.getbasetemp(), text[:at] + data.draw(names) + text[at + cut :], name
        ).stations
    except LayoutError as error:
        assert name in str(error) and "\n" not in str(error)
