"""The periodic finite-element solver, on dolfinx."""
