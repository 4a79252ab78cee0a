"""Fitting networks to linear-elastic data."""
