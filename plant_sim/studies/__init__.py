"""Many seeded runs, and what can be concluded from them."""
