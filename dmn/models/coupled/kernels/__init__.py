"""A coupled network's compiled code."""
