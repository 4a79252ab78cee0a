"""The compiled solver, which knows a model only through its interface."""
