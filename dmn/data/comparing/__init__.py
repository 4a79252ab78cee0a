"""The error between two curves, whose steps may differ."""
