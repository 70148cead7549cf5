"""The policies, each one object in one file, and the registry that finds them by name."""
