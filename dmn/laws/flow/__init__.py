"""Plastic flow, from parts that combine."""
