"""Adapters between station agents and PLC gateways."""
