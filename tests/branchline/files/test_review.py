import pytest

from branchline.examples import CONFIGS
from branchline.files import load_layout
from branchline.review import review_layout, review_orders
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder


def plant(links, **stations):
    ids = dict.fromkeys([*links.replace(" ", ""), *stations])
    return Layout.model_validate(
        {
            "stations": [{"id": id_, **stations.get(id_, {})} for id_ in ids],
            "links": [{"from": source, "to": target} for source, target in links.split()],
        }
    )


@pytest.mark.parametrize("name", ["paint-shop.yaml", "starter/layout.yaml"])
def test_the_examples_give_no_warning(name):
    assert review_layout(load_layout(CONFIGS / name)) == []


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        (plant("ab bc"), {}),
        (plant("ab bc cd db de"), {}),
        (plant("", a={}), {}),
        (plant("", a={}, b={}), {"unreachable": "ab"}),
        (plant("ab bc", x={"operations": ["p"]}), {"unreachable": "x", "operation-not-offered": "p"}),
        (plant("ab bc xy"), {"unreachable": "xy"}),
        (plant("ab bc cd xc"), {"unreachable": "x"}),
        (plant("ab bc cd ax"), {"dead-end": "x"}),
        (plant("ab bc bx", c={"capacity": "unlimited"}), {"dead-end": "x"}),
        (plant("ab bc bx"), {"dead-end": "cx"}),
        (plant("ab bc ca cx"), {"dead-end": "x"}),
        (plant("ab bc cd de bx xy yx"), {"dead-end": "xy"}),
        (plant("ab", b={"duration": 9, "invariant": {"age": 5}}), {"stay-too-long": "b"}),
        (plant("ab", b={"operations": ["a"]}), {"operation-is-station": "a"}),
    ],
)
def test_warnings(layout, expected):
    found = {finding.code: "".join(finding.items) for finding in review_layout(layout)}
    assert found == expected | {"few-standby-links": ""}


def test_an_order_whose_steps_lie_against_the_flow():
    layout = plant("ab bc", b={"operations": ["cut"]})
    orders = [
        WorkOrder(id="good", start="a", steps=("cut", "c")),
        WorkOrder(id="bad", start="a", steps=("c", "cut")),
    ]
    [finding] = review_orders(layout, orders)
    assert finding.items == ("bad",) and "'cut'" in finding.message
