"""A family's compiled code."""
