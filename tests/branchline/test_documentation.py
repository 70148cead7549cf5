"""The public names are described, and the examples in docstrings and in the Python page run."""

import doctest
import inspect
import re
import shutil
from importlib import import_module

import pytest

import branchline
from branchline.examples import CONFIGS
from tests.paths import ROOT

PAGE = (ROOT / "docs/python.md").read_text()
WITH_EXAMPLES = [
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("pta_mpc", "bus", "agents", "plant_sim", "branchline")
    for file in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in file.read_text()
]


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pta_mpc.policies.registry._registered", {})


def test_every_public_name_is_described():
    for name in branchline.__all__:
        public = getattr(branchline, name)
        assert public.__doc__ and not public.__doc__.startswith(f"{name}("), name
        assert re.search(rf"`{name}\b", PAGE), name
        for member, value in vars(public).items() if inspect.isclass(public) else ():
            if not member.startswith("_") and inspect.isfunction(value):
                assert inspect.getdoc(getattr(public, member)), f"{name}.{member}"


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_in_docstrings(module, request):
    module = import_module(module)
    names = {"url": request.getfixturevalue("embedded").url} if ", url" in inspect.getsource(module) else {}
    failed, attempted = doctest.testmod(module, extraglobs=names)
    assert attempted and not failed


async def test_the_additions_work_together(embedded):
    bl, url, moves = branchline, embedded.url, []
    graph = bl.load_layout(CONFIGS / "paint-shop.yaml").to_networkx()

    bl.register_policy("gentle", lambda way: way.price + 20 * way.kappa)
    layout = bl.Layout.from_networkx(graph)
    scenario = bl.Scenario(layout=layout, products=[{"id": "p", "start": "q1", "steps": ["q8"]}])
    assert bl.simulate(scenario, policy="gentle", beta=2).delivered == 1
    assert bl.compare(scenario, policies=["gentle"], beta=2, runs=1).rows()[0]["delivered"] == 1

    async def act(command):
        moves.append(command.to)

    async with bl.Controller(layout, url, state="state"), bl.Equipment(layout, url, act=act) as equipment:
        await equipment.report("q5", "down", reason="jam")
        async with bl.Client(layout, url) as client:
            await client.submit(id="p", start="q1", steps=["q8"], policy="gentle")
            assert (await client.wait("p")).status == "delivered"
    assert "q8" in moves and "q5" not in moves


def test_examples_in_the_page(embedded, tmp_path, capsys):
    shutil.copytree(CONFIGS, tmp_path / "configs")
    program = "\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL))
    exec(program.replace("mqtt://127.0.0.1:1883", embedded.url), {"__name__": "page"})
    printed = capsys.readouterr().out.splitlines()
    promised = re.findall(r"print\(.*\)  # (.*)", program)
    assert promised and [line for line in printed if line in promised] == promised
