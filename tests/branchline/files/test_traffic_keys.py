import jsonschema
import pytest
import yaml

from branchline import InputError, import_layout, load_layout, plan
from branchline.files.schemas import json_schema
from branchline.files.writer import layout_json, layout_yaml
from branchline.review import review_layout, review_orders
from pta_mpc.model.order import WorkOrder

LAYOUT = """\
name: cell
max_products: 12
when_blocked: stay
stations:
  - {id: belt, capacity: 8, queue: fifo}
  - {id: mill, through: false}
  - {id: gate, halt: false}
  - {id: "010"}
links:
  - {from: belt, to: mill}
  - {from: mill, to: belt}
  - {from: mill, to: gate}
  - {from: gate, to: "010"}
resources:
  - {id: arm, links: [belt->mill, mill -> belt]}
  - {id: aisle, stations: [gate, "010"], links: [mill->gate], capacity: 2, shared: same-direction}
"""
TABLES = {
    "stations": "Station,Capacity,Queue,Through,Halt,Resource\n"
    "belt,8,FIFO,,,\nmill,,,no,,\ngate,,,yes,no,aisle\n010,,,,,\n",
    "links": "From,To,Two-way,Resources\nbelt,mill,x,arm\nmill,gate,,\ngate,010,,\n",
    "resources": "Resource,Stations,Links,Capacity,Shared\naisle,010,mill -> gate,2,Same direction\n",
    "settings": "Setting,Value\nMax products,12\nwhen_blocked,stay\n",
}


def test_the_keys_are_read_written_and_in_the_schema(saved):
    layout = load_layout(saved(LAYOUT))
    assert [each.id for each in layout.resources_on["mill", "belt"]] == ["arm"]
    assert layout.resources_at.keys() == {"gate", "010"}
    assert (
        load_layout(saved(layout_yaml(layout))) == load_layout(saved(layout_json(layout), "a.json")) == layout
    )
    jsonschema.validate(yaml.safe_load(LAYOUT), json_schema("layout"))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(LAYOUT.replace("fifo", "lifo")), json_schema("layout"))


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("[gate,", "[gat,", r":16: resources\[1\].stations\[0\]: unknown station 'gat'; did you mean 'gate'"),
        ("[mill->gate]", "[gate->mill]", r":16: resources\[1\].links\[0\]: unknown link 'gate->mill'"),
        ("[mill->gate]", "[[mill, gate]]", r":16: .*a link is written a->b"),
        ("[gate,", "[gate, gate,", ":16: .*'gate' is listed twice"),
        ("id: arm", "id: mill", r":15: resources\[0\].id: 'mill' is already the name of a station"),
        ("id: arm", "id: aisle", ":16: .*defined twice"),
        (", links: [belt->mill, mill -> belt]", "", ":15: .*names no station and no link"),
        ("capacity: 2", "capacity: 0", r":16: resources\[1\].capacity"),
        ('id: "010"', 'id: "010", halt: false', r":7: stations\[2\].halt: nobody may halt at 'gate'"),
        ("max_products: 12", "max_products: 0", ":2: max_products"),
    ],
)
def test_an_error_names_its_place(saved, old, new, error):
    with pytest.raises(InputError, match=error):
        load_layout(saved(LAYOUT.replace(old, new)))


def test_tables_give_the_same_layout_as_files_of_their_own_or_one_under_the_other(saved):
    apart = import_layout(*(saved(text, f"{name}.csv") for name, text in TABLES.items())).layout
    stacked = import_layout(
        saved("\n".join(f"{k.title()}\n{text}" for k, text in TABLES.items()), "cell.csv")
    )
    expected = load_layout(saved(LAYOUT))
    assert stacked.layout.resource == apart.resource == expected.resource
    assert stacked.layout.model_dump(exclude={"resources"}) == expected.model_dump(exclude={"resources"})


@pytest.mark.parametrize(
    ("table", "old", "new", "error"),
    [
        ("resources", "010,", "011,", "resources.csv:2: unknown station '011'"),
        ("resources", "mill -> gate", "gate->mill", "resources.csv:2: unknown link"),
        ("resources", "direction\n", "direction\naisle,,,3,\n", "resources.csv:3: .*capacity 2 before"),
        ("links", "arm", "mill", "links.csv:2: the resource 'mill' has the name of the station"),
        ("stations", "FIFO", "LIFO", "stations.csv:2: queue: unknown value"),
        ("settings", "Max products", "max_product", "settings.csv:2: unknown setting"),
        ("resources", "aisle", "AISLE", "resources.csv:2: the resource 'AISLE' is spelt 'aisle' at"),
        ("settings", "12", "many", "settings.csv:2: max_products"),
    ],
)
def test_an_error_in_a_table_names_its_row(saved, table, old, new, error):
    tables = TABLES | {table: TABLES[table].replace(old, new)}
    with pytest.raises(InputError, match=error):
        import_layout(*(saved(text, f"{name}.csv") for name, text in tables.items()))


def test_check_warns_of_unusable_slots_and_of_an_order_that_must_pass_a_machine(saved):
    layout = load_layout(saved(LAYOUT.replace("id: arm,", "id: arm, stations: [belt],")))
    assert {each.code: each.items for each in review_layout(layout)}["slots-never-used"] == ("belt",)
    orders = [WorkOrder(id=id, start="belt", steps=id.split()) for id in ("mill 010", "010")]
    assert [finding.items for finding in review_orders(layout, orders)] == [("010",)]


def test_check_asks_for_no_mtbf_that_is_there_and_no_standby_links_that_the_policy_ignores(saved):
    layout = load_layout(saved(LAYOUT.replace("through: false", "mtbf: 1 h")))
    [advice] = (each.message for each in review_layout(layout) if each.code == "few-standby-links")
    assert "`reliability`" in advice and "give stations" not in advice
    assert "few-standby-links" not in {each.code for each in review_layout(layout, ["reliability"])}


def test_a_plan_avoids_all_that_a_failed_resource_serves(saved):
    layout = load_layout(
        saved(LAYOUT.replace("links:\n", "links:\n  - {from: belt, to: gate, price: 9}\n", 1))
    )
    assert plan(layout, "belt", ["gate"], failed=["arm"]).route == ("belt", "gate")
