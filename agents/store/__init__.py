"""Durable state: the stores, and the journal that commits to them in groups."""
