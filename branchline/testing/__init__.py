"""What stands behind the pytest plugin. It is imported only once a test needs it."""
