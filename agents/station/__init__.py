"""The station agent: its health, its slots and the commands to its equipment."""
