"""Fitting networks to linear-elastic data and to nonlinear curves."""
