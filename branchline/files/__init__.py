"""Reading what people write. Every file passes through here, and every fault becomes one line."""

from branchline.files.models import load_gateways, load_layout, load_model, load_scenario
from branchline.files.tables import load_rows, read_table

__all__ = ["load_gateways", "load_layout", "load_model", "load_rows", "load_scenario", "read_table"]
