"""Branchline keeps products moving when stations fail. This package is the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from pta_mpc.model import picture as _picture

if TYPE_CHECKING:
    from branchline.client import Client, NoController, Rejected
    from branchline.controller import Controller
    from branchline.drawing import draw_svg
    from branchline.equipment import Command, Equipment, OutcomeUnknown
    from branchline.files import load_layout, load_scenario
    from branchline.importers import import_layout
    from branchline.planning import plan
    from branchline.reports import write_results
    from branchline.reports.recorded import load_results
    from branchline.simulation import Simulation, simulate
    from branchline.studies.advice import Advice, advise
    from branchline.studies.bottleneck import Cures, find_cures
    from branchline.studies.comparing import compare
    from bus.broker import Broker
    from bus.messages import ProductStatus, StationHealth
    from bus.transport import BusError
    from plant_sim.figures.results import Results
    from plant_sim.report import Report
    from plant_sim.scenario import Scenario
    from plant_sim.studies.comparison import Comparison
    from pta_mpc.model.errors import InputError, LayoutError
    from pta_mpc.model.layout import Layout
    from pta_mpc.model.order import WorkOrder
    from pta_mpc.policies.custom import Way
    from pta_mpc.policies.registry import register_policy
    from pta_mpc.query import Plan, PolicyFailed, Undecided, Unsatisfiable

__all__ = [
    "Advice",
    "Broker",
    "BusError",
    "Client",
    "Command",
    "Comparison",
    "Controller",
    "Cures",
    "Equipment",
    "InputError",
    "Layout",
    "LayoutError",
    "NoController",
    "OutcomeUnknown",
    "Plan",
    "PolicyFailed",
    "ProductStatus",
    "Rejected",
    "Report",
    "Results",
    "Scenario",
    "Simulation",
    "StationHealth",
    "Undecided",
    "Unsatisfiable",
    "Way",
    "WorkOrder",
    "advise",
    "compare",
    "draw_svg",
    "find_cures",
    "import_layout",
    "load_layout",
    "load_results",
    "load_scenario",
    "plan",
    "register_policy",
    "simulate",
    "write_results",
]

# Loaded on first use, as the pytest plugin makes every test run import this package.
_HOMES = {
    "Client": "branchline.client",
    "NoController": "branchline.client",
    "Rejected": "branchline.client",
    "Controller": "branchline.controller",
    "Command": "branchline.equipment",
    "Equipment": "branchline.equipment",
    "OutcomeUnknown": "branchline.equipment",
    "Scenario": "plant_sim.scenario",
    "draw_svg": "branchline.drawing",
    "load_layout": "branchline.files",
    "load_scenario": "branchline.files",
    "import_layout": "branchline.importers",
    "plan": "branchline.planning",
    "Simulation": "branchline.simulation",
    "simulate": "branchline.simulation",
    "Advice": "branchline.studies.advice",
    "advise": "branchline.studies.advice",
    "Cures": "branchline.studies.bottleneck",
    "find_cures": "branchline.studies.bottleneck",
    "compare": "branchline.studies.comparing",
    "Comparison": "plant_sim.studies.comparison",
    "Broker": "bus.broker",
    "ProductStatus": "bus.messages",
    "StationHealth": "bus.messages",
    "BusError": "bus.transport",
    "Results": "plant_sim.figures.results",
    "load_results": "branchline.reports.recorded",
    "write_results": "branchline.reports",
    "Report": "plant_sim.report",
    "InputError": "pta_mpc.model.errors",
    "LayoutError": "pta_mpc.model.errors",
    "Layout": "pta_mpc.model.layout",
    "WorkOrder": "pta_mpc.model.order",
    "Way": "pta_mpc.policies.custom",
    "register_policy": "pta_mpc.policies.registry",
    "Plan": "pta_mpc.query",
    "PolicyFailed": "pta_mpc.query",
    "Undecided": "pta_mpc.query",
    "Unsatisfiable": "pta_mpc.query",
}


def _notebook_picture(layout: "Layout") -> str | None:
    from branchline.drawing import notebook_picture

    return notebook_picture(layout)


_picture.draw = _notebook_picture


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
