"""Mesh periodic microstructures and simulate them directly, by finite elements (the DNS)."""
