"""The cell operator by finite elements, on dolfinx."""
