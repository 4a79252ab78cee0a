"""Mesh periodic microstructures and simulate them directly (the DNS)."""
