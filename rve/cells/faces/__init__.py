"""Checks of a cell's outer faces."""
