"""The direct numerical simulation of a periodic cell."""

REVISION = 1
"""Raise it when a change corrects the DNS's results: studies then run their DNS stages again."""
