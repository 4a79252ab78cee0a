"""Measuring a model's errors, and recording them."""
