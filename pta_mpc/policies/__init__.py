"""What a route is worth under each policy."""
