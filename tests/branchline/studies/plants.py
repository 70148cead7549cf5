"""Small plants for studies."""

import branchline as bl
from tests.agents.rig import layout_of

STORE = {"duration": 0}
EXPONENTIAL = [{"distribution": "exponential"}]


def line(count=30, **keys):
    """Two machines with a rack between them, and all orders there from the start."""
    stations = {"saw": {"operations": {"cut": 10}}, "mill": {"operations": {"rough": 10}}}
    layout = layout_of(
        "in saw rack mill out", stations=stations | dict.fromkeys(("in", "rack", "out"), STORE)
    )
    lot = {"id": "lot", "start": "in", "steps": ["cut", "rough", "out"], "count": count}
    return bl.Scenario(layout=layout, products=[lot], **{"operation_times": EXPONENTIAL} | keys)


def busy_machine(seconds):
    """One machine that never lacks work. Its deliveries are a Poisson stream of one a second."""
    layout = layout_of("in m out", stations={"in": STORE, "out": STORE})
    lot = {"id": "p", "start": "in", "steps": ["out"], "count": 3 * seconds}
    return bl.Scenario(layout=layout, products=[lot], operation_times=EXPONENTIAL, until=seconds)


def saved(scenario, path):
    path.write_text(scenario.model_dump_json(exclude_unset=True))
    return str(path)


def as_json(comparison, file):
    """What the command prints for the same study of that file."""
    document = comparison.model_dump(mode="json")
    return document | {"results": [each | {"scenario": file} for each in document["results"]]}
