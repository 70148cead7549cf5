"""Fixtures for testing a plant, and scenario files as tests."""
