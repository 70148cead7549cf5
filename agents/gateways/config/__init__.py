"""The gateway file: where each station's tags are found, what they mean, and how to command it."""

from agents.gateways.config.codes import Codes
from agents.gateways.config.commands import Commands
from agents.gateways.config.file import Gateway, GatewayFile, Sparkplug

__all__ = ["Codes", "Commands", "Gateway", "GatewayFile", "Sparkplug"]
