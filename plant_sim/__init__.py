"""Simulated equipment, scenarios, virtual time, checkers and studies."""
