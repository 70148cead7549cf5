"""Reading what people write. Every file passes through here, and every fault becomes one line."""

from branchline.files.models import load_gateways, load_layout, load_model, load_scenario

__all__ = ["load_gateways", "load_layout", "load_model", "load_scenario"]
