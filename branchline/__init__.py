"""Branchline keeps products moving when stations fail. This package is the whole public API."""

from branchline.client import Client, NoController, Rejected
from branchline.drawing import draw_svg
from branchline.files import load_layout, load_scenario
from branchline.importers import import_layout
from branchline.planning import plan
from branchline.simulation import simulate
from bus.broker import Broker
from bus.messages import ProductStatus, StationHealth
from bus.transport import BusError
from plant_sim.report import Report
from pta_mpc.errors import InputError, LayoutError
from pta_mpc.layout import Layout
from pta_mpc.order import WorkOrder
from pta_mpc.query import Plan, Unsatisfiable

__all__ = [
    "Broker",
    "BusError",
    "Client",
    "InputError",
    "Layout",
    "LayoutError",
    "NoController",
    "Plan",
    "ProductStatus",
    "Rejected",
    "Report",
    "StationHealth",
    "Unsatisfiable",
    "WorkOrder",
    "draw_svg",
    "import_layout",
    "load_layout",
    "load_scenario",
    "plan",
    "simulate",
]
