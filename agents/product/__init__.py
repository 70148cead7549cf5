"""The product agent: its memory, its states, its MPC loop, its reservations and its status."""
