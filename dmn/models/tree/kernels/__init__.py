"""The tree's compiled code."""
