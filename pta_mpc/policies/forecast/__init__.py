"""The policy `forecast`, as far as one product on an empty floor needs it."""
