"""Periodic cells: their checks, readers and generators."""
