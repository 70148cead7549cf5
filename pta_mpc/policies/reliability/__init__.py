"""The policy `reliability`, and the exact probability of being stranded that it is measured against."""
