"""A program that was written against a release keeps working."""

import subprocess
import sys
from typing import Literal

import click
import pytest
from pydantic import create_model

from tests.promises.outside import each_release, read_json
from tests.promises.surface import breaks, command_entries, python_entries, schema_entries, surface


@each_release
def test_the_surface_has_only_grown(release, request):
    found = list(breaks(read_json(release / "surface.json"), surface(release, request)))
    assert not found, "\n".join(found)


def test_a_seed_of_the_fault_simulation_replays():
    command = [sys.executable, "-m", "plant_sim.fault_run", "23"]
    *timeline, verdict = subprocess.check_output(command, text=True).splitlines()
    assert timeline
    assert verdict.endswith("passed")


def function(signature):
    return dict(python_entries("f", eval(f"lambda {signature}: None")))


def command(*parameters):
    return dict(command_entries("c", click.Command("c", params=list(parameters))))


def payload(**fields):
    schema = create_model("Outer", inner=(list[create_model("Inner", **fields)], [])).model_json_schema()
    return dict(schema_entries("p", schema, schema, is_input=True))


FUNCTION = function("a, b=1, *, c=2")
FLAG, ARGUMENT = click.Option(["--to"]), click.Argument(["layout"])
STATE = (Literal["up", "down"], ...)


@pytest.mark.parametrize(
    ("then", "now", "complaint"),
    [
        (FUNCTION, function("a=0, b=1, d=3, *, e=4, c=2"), None),
        (FUNCTION, {}, "f is gone"),
        (FUNCTION, function("a, b=1, *, d=2"), "c= is gone"),
        (FUNCTION, function("a, d=3, b=1, *, c=2"), "the order was"),
        (FUNCTION, function("a, *, b=1, c=2"), "the order was"),
        (FUNCTION, function("a, b=1, *, c"), "c is now required"),
        (command(FLAG), command(click.Option(["--to", "--target"]), click.Option(["--new"])), None),
        (command(FLAG), command(click.Option(["--target"])), "--to VALUE is gone"),
        (command(FLAG), command(click.Option(["--to"], is_flag=True)), "--to VALUE is gone"),
        (command(FLAG), command(FLAG, ARGUMENT), "LAYOUT is now required"),
        (payload(state=STATE), payload(state=(str, "up"), holds=(int, 0)), None),
        (payload(state=STATE), payload(health=STATE), "state: string is gone"),
        (payload(state=STATE), payload(state=(Literal["up"], ...)), "state can no longer be down"),
        (payload(state=STATE), payload(state=STATE, holds=(int, ...)), "holds is now required"),
    ],
)
def test_a_break_is_noticed_and_an_addition_is_not(then, now, complaint):
    found = "\n".join(breaks(then, now))
    assert complaint in found if complaint else not found
