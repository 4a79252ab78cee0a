"""Plasticity and creep, and the parts that they are made of."""
