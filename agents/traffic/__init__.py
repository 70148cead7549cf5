"""The traffic agent: zones, the test that avoids deadlock, and congestion."""
