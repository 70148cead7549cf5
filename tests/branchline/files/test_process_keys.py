"""Times, recipes, set-ups, batches and verdicts in files, tables, flags and `check`."""

import json

import jsonschema
import pytest
import yaml
from click.testing import CliRunner

from branchline import InputError, WorkOrder, import_layout, load_layout, plan
from branchline.cli import cli
from branchline.examples import CONFIGS
from branchline.files.rows import load_rows
from branchline.files.schemas import json_schema
from branchline.files.writer import layout_json, layout_yaml

LAYOUT = """\
name: cell
scrap: out
dispatch: due
stations:
  - {id: in, capacity: unlimited}
  - id: mill
    operations: {rough: 40s, finish: 1.5 min, mend: }
    setup: {door: {"010": 3 min}, "010": {door: 8 min}}
    dispatch: setup
  - {id: oven, capacity: 6, operations: {bake: 20 min}, batch: {wait: 10 min}, setup: 5 min}
  - {id: test, operations: [inspect], rejects: 0.05}
  - {id: out}
links:
  - {from: in, to: mill}
  - {from: mill, to: oven}
  - {from: oven, to: test}
  - {from: test, to: mill}
  - {from: test, to: out}
recipes:
  door:
    steps:
      - rough
      - {do: finish, time: 70s}
      - {do: dry, times: {oven: 50s, test: 65s}}
      - {do: inspect, verdicts: {reject: [mend, inspect]}, tries: 2}
      - out
  "010": {steps: [bake]}
"""
TABLES = {
    "stations": "Station;Capacity;Operations;Set-up (min);Batch wait;Rejects;Dispatch;Next\n"
    "in;unlimited;;;;;;mill\nmill;;rough=40s, finish: 1,5 min, mend;;;;Setup;oven\n"
    "oven;6;bake = 20 min;5;10 min;;;test\ntest;;inspect;;;5%;;mill|out\nout;;;;;;;\n",
    "setups": "Station;From;To;Set-up (min)\nmill;door;010;3\nmill;010;door;8\n",
    "recipes": "Recipe;Step;Operation;Station;Time (s);Verdicts;Tries\n"
    "door;10;rough;;;;\n;20;finish;;70;;\n;50;out;;;;\n;30;dry;oven;50;;\n;30;dry;test;65;;\n"
    ";40;inspect;;;reject: mend > inspect;2\n010;10;bake;;;;\n",
    "settings": "Setting;Value\nscrap;out\ndispatch;due\n",
}


def run(*arguments):
    result = CliRunner().invoke(cli, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


def test_the_writer_keeps_everything(saved):
    layout = load_layout(saved(LAYOUT))
    assert (
        load_layout(saved(layout_yaml(layout))) == load_layout(saved(layout_json(layout), "a.json")) == layout
    )


def test_the_schemas_admit_the_files_and_refuse_a_wrong_key():
    jsonschema.validate(yaml.safe_load(LAYOUT), json_schema("layout"))
    for file, name in (("pallet-loop.yaml", "layout"), ("pallet-loop-shift.yaml", "scenario")):
        jsonschema.validate(yaml.safe_load((CONFIGS / file).read_text()), json_schema(name))
    for old, new in (("tries", "trys"), ("wait", "weit"), ("due", "soon"), ("70s", "long")):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(yaml.safe_load(LAYOUT.replace(old, new)), json_schema("layout"))


@pytest.mark.parametrize(
    "texts",
    [
        TABLES,
        {"cell": "\n".join(TABLES.values())},
        TABLES | {"stations": TABLES["stations"].replace("10 min", "600") + "Total;;;5;600;;;\n"},
        TABLES | {"setups": TABLES["setups"].replace(";8", ";8E+00").replace(" (min)", "\uff08min\uff09")},
        TABLES | {"setups": TABLES["setups"].replace(" (min)", "\n;;;min")},
    ],
)
def test_tables_give_the_same_layout(saved, texts):
    imported = import_layout(*(saved(text, f"{name}.csv") for name, text in texts.items()))
    assert imported.layout.model_dump(exclude={"name"}) == load_layout(saved(LAYOUT)).model_dump(
        exclude={"name"}
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("mill;010;door;8\n", "", "setups.csv:2: setup: the set-up time from '010' to 'door' is missing"),
        ("010;door;8", "door;010;8", "setups.csv:3: .* is given twice"),
        ("dry;test", "dry;tset", "recipes.csv:6: unknown station 'tset'"),
        ("dry;test", "Dry;test", "recipes.csv:6: operation: .*recipes.csv:5 is the same step"),
        ("dry;test;65", "dry;;65", "recipes.csv:6: .*needs a station"),
        (";20;finish", "Door;20;finish", "recipes.csv:3: the recipe 'Door' is spelt 'door'"),
        ("reject: mend", "reject mend", "recipes.csv:7: verdicts"),
        ("mend > inspect", "ment > inspect", "recipes.csv:7: unknown station or operation 'ment'"),
        ("oven;6", "oven;unlimited", "stations.csv:4: batch: .*unlimited"),
        ("1,5 min", "1,500 min", "stations.csv:3: operations: '1,500 min' may mean"),
        ("5%", "5", "stations.csv:5: rejects: must be less than or equal to 1"),
    ],
)
def test_mistakes_in_tables_name_their_row(saved, old, new, cause):
    with pytest.raises(InputError, match=cause):
        import_layout(*(saved(text.replace(old, new), f"{name}.csv") for name, text in TABLES.items()))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("test: 65s", "tset: 65s", ":24.*unknown station 'tset'"),
        ("capacity: 6", "capacity: unlimited", ":10.*unlimited, so a batch is never full"),
        (', "010": {door: 8 min}', "", ":8.*the set-up time from '010' to 'door' is missing"),
        ("1.5 min", "a while", ":7.*'a while' is not a duration"),
        ("[mend, inspect]", "[ment, inspect]", ":25.*unknown station or operation 'ment'"),
    ],
)
def test_mistakes_in_a_layout_name_their_line(saved, old, new, cause):
    with pytest.raises(InputError, match=f"cell.yaml{cause}"):
        run("check", saved(LAYOUT.replace(old, new)))


def test_an_order_table(saved):
    table = 'id,start,recipe,steps,type,carrier\na,in,door,,,007\nb,in,,"rough,finish=1,5 min,out",010,\n'
    a, b = (order for _, order in load_rows(saved(table, "orders.csv"), WorkOrder))
    assert (a.recipe, a.carrier, b.type) == ("door", "007", "010")
    assert b.model_dump(exclude_defaults=True)["steps"] == ("rough", {"do": "finish", "time": 90}, "out")
    for row, cause in (("c,in,dor,,,", "unknown recipe 'dor'"), ("c,in,,,,", "'steps' is missing")):
        with pytest.raises(InputError, match=f"orders.csv:4: .*{cause}"):
            run("check", saved(table + row, "orders.csv"), "--layout", saved(LAYOUT))


def test_a_plan_counts_the_steps_own_times(saved):
    file = saved(LAYOUT)
    layout, late = load_layout(file), {"due": 0, "lateness_price": 1, "policy": "cost"}
    by_recipe = plan(layout, "in", recipe="door", **late)
    assert by_recipe.value - len(by_recipe.route) == 1 + 110 + 50 + 1 + 1
    timed = plan(layout, "in", [{"do": "rough", "time": "2 min"}], **late)
    assert timed.value - len(timed.route) == 121
    flags = ("plan", file, "--from", "in", "--due", 0, "--lateness-price", 1, "--policy", "cost")
    assert run(*flags, "--recipe", "door")["value"] == by_recipe.value
    assert run(*flags, "--order", "rough=2min")["value"] == timed.value
    with pytest.raises(InputError, match="unknown recipe 'dor'"):
        plan(layout, "in", recipe="dor")


def warnings_of(*arguments):
    return {each["code"]: each["items"] for each in run("check", *arguments)["warnings"]}


def test_check_warns_of_rework_that_cannot_work(saved):
    orders = saved("id,start,recipe,steps\na,in,door,\nb,in,,inspect\n", "orders.csv")
    assert warnings_of(orders, "--layout", saved(LAYOUT)) == {"verdict-unknown": ["b"]}
    no_way_back = saved(LAYOUT.replace("  - {from: test, to: mill}\n", "").replace("scrap: out", ""))
    assert warnings_of(orders, "--layout", no_way_back)["operation-not-offered"] == ["a"]
    assert warnings_of(no_way_back)["no-scrap-station"] == ["door"]


def test_check_warns_of_a_recipe_that_a_set_up_table_lacks(saved):
    mill = {"id": "mill", "operations": ["cut"], "setup": {"door": {"hood": 3}, "hood": {"door": 8}}}
    recipes = {name: {"steps": ["cut"]} for name in ("door", "hood", "lid")} | {"bolt": {"steps": ["out"]}}
    layout = {"stations": [mill, {"id": "out"}], "links": [{"from": "mill", "to": "out"}], "recipes": recipes}
    assert warnings_of(saved(json.dumps(layout)))["setup-type-missing"] == ["lid at mill"]


def test_check_warns_of_tags_that_a_process_lacks(saved):
    def warnings(**more):
        tags = {tag: f"{tag}{{channel}}" for tag in ("id", "action", "to", "ack", "done", "failed")}
        tags |= {
            "topic": "set/{station}",
            "strings": True,
            "operations": ["op{channel}"],
            "channels": 2,
        } | more
        entry = {
            "format": "json",
            "topic": "{station}",
            "state": {"tag": "s", "map": "packml"},
            "commands": tags,
        }
        file = saved(json.dumps({"stations": {"oven": entry, "test": entry}}), "gateways.json")
        return warnings_of(file, "--layout", saved(LAYOUT))

    lacking = {"too-few-channels": ["oven (2 for 6)"], "no-type-tag": ["oven"], "no-verdict-tag": ["test"]}
    assert warnings() == lacking
    assert warnings(channels=6, type="type{channel}", verdict="verdict{channel}") == {}
