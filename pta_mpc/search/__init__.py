"""Finding the best route, or the reason why there is none."""
