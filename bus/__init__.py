"""Messages, topics, clocks and the transports that carry them."""
