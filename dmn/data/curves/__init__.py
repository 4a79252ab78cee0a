"""Stress-strain curves, simulated or measured, and their files."""
