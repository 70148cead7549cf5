"""A command imports only what it needs, which is what makes it start quickly."""

import subprocess
import sys

import click
import networkx as nx
import pytest
from click.testing import CliRunner

from branchline.cli import cli
from branchline.examples import CONFIGS
from branchline.files.schemas import json_schema
from pta_mpc.model.reach import neighbours, strong_parts

HEAVY = {"networkx", "numpy", "rich", "openpyxl", "asyncio", "pta_mpc.policies", "plant_sim"}


@pytest.mark.parametrize(
    ("arguments", "unneeded"),
    [
        (["-c", "import branchline"], {*HEAVY, "pydantic", "click"}),
        (["-m", "branchline", "--help"], {*HEAVY, "pydantic"}),
        (["-m", "branchline", "check", CONFIGS / "paint-shop.yaml"], HEAVY),
    ],
)
def test_what_is_not_needed_is_not_imported(arguments, unneeded):
    run = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.decode().splitlines()}
    assert "branchline" in imported and not imported & unneeded


def test_the_list_of_commands_has_the_help_of_each():
    listed, context = CliRunner().invoke(cli, ["--help"]).output, click.Context(cli)
    for name in cli.list_commands(context):
        assert cli.get_command(context, name).get_short_help_str(40).removesuffix("...") in listed


def test_a_schema_describes_own_and_inherited_keys():
    station = json_schema("layout")["$defs"]["Station"]["properties"]
    assert station["mttr"]["description"] == "Mean time to repair."
    assert json_schema("scenario")["$defs"]["Lot"]["properties"]["priority"]["description"]


def test_strong_parts_are_those_that_networkx_finds():
    for seed in range(50):
        graph = nx.relabel_nodes(nx.gnm_random_graph(12, seed // 2, seed, directed=True), str)
        found = strong_parts(neighbours(graph, graph.edges))
        assert sorted(map(sorted, found)) == sorted(map(sorted, nx.strongly_connected_components(graph)))
