"""Choosing what a campaign simulates: stiffnesses, load paths and cells."""
