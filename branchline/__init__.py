"""Branchline keeps products moving when stations fail. This package is the whole public API."""
