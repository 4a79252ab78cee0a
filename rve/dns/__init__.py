"""The direct numerical simulation of a periodic cell."""

REVISION = 2
"""Raise it when a change corrects the DNS's results: no folder then builds on earlier ones."""
