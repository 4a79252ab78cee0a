"""Mesh periodic microstructures and simulate them by finite elements."""
