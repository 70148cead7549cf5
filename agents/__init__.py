"""Station, product and traffic agents, and the host that runs them."""
