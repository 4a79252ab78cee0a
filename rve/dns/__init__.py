"""The direct numerical simulation of a periodic cell."""

REVISION = 2
"""Raise this when a change corrects the DNS's results, so that no folder reuses earlier ones."""
